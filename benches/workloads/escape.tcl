proc main {} {
    binary scan [string repeat "payload \xc0 with \xdb in it" 100000] cu* codes
    set framed {}
    foreach code $codes {
        if {$code == 0xc0} {
            lappend framed 0xdb 0xdc
        } elseif {$code == 0xdb} {
            lappend framed 0xdb 0xdd
        } else {
            lappend framed $code
        }
    }
    puts [string length [binary format c* $framed]]
}
main
