# A FidoNet mailer. Installed, it would pull in an inetd.
install libfl2 libgdbm-compat4
unpack ifcico
