# The programs at the far end of file transfers.
install lrzsz ckermit gkermit
