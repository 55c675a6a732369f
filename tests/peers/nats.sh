# The fleet's server, and what makes certificates for it. Installed, it would start as a service.
unpack nats-server
install openssl
