# Callers of the bulletin board, and an RFC 2217 server. Installed, ser2net would open real ports.
install ppp ckermit lrzsz telnet libgensio4 libyaml-0-2
unpack ser2net
# A telnet server behind the gateway, and a door.
unpack busybox-static
unpack bsdgames
