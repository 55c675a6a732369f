# REXX, a Modbus server, and a client for the control socket.
install libregina3 socat
python pymodbus==3.16.1 pyserial==3.5
