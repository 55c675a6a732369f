# For systemd-analyze, and for a second opinion on the metrics' format.
install systemd
python prometheus-client
