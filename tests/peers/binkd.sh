# The usual binkp mailer, and a tosser. Installed, binkd would listen on every address.
install zip unzip
unpack binkd crashmail
