# A browser for the web console, the library that drives it, and a proxy to put in front of it.
install chromium fonts-dejavu-core openssl
node playwright-core@1.66.1
unpack nginx
