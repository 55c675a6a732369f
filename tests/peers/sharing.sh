# Tools that use a served or lent port.
install picocom telnet
python pyserial==3.5
python_program esptool 5.7.0
python_program labgrid 26.0.1
