# A terminal, in which `wpl top` and terminal programs are looked at.
install tmux
