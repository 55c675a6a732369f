# A terminal, in which `wpl top` is looked at.
install tmux
