# The programs at the far end of file transfers, and terminal programs that start transfers.
install lrzsz ckermit gkermit picocom minicom
python xmodem==0.5.0 ymodem==1.5.3
node zmodem.js@0.1.10
