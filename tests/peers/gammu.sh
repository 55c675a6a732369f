# A second implementation of text messages. The package has no service, and probes no port.
install gammu
