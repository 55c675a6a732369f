//! Lines over the network: raw TCP, telnet, RFC 2217 and inbound calls.
