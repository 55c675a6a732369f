proc frame {number data} {
    return "\x02[binary format cS $number [string length $data]]$data\x03"
}
proc length_of {packet} {
    if {[string index $packet 0] ne "\x02" || [string index $packet end] ne "\x03"} {
        error "not a frame"
    }
    binary scan [string range $packet 1 3] cuSu number length
    return $length
}
proc main {} {
    set total 0
    for {set i 1} {$i <= 200000} {incr i} {
        incr total [length_of [frame [expr {$i % 256}] "reading $i of the river gauge"]]
    }
    puts $total
}
main
