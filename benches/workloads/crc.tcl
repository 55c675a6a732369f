proc main {} {
    binary scan [string repeat {a frame from a logger, 32 bytes.} 12000] cu* bytes
    set crc 65535
    foreach byte $bytes {
        set crc [expr {$crc ^ $byte}]
        for {set bit 0} {$bit < 8} {incr bit} {
            if {$crc & 1} { set crc [expr {$crc >> 1 ^ 0xa001}] } else { set crc [expr {$crc >> 1}] }
        }
    }
    puts $crc
}
main
