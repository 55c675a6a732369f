proc main {} {
    set total 0
    for {set i 1} {$i <= 200000} {incr i} {
        set reply [string trim [format " +CSQ: %d,%02d\r\n" [expr {$i % 32}] [expr {$i % 8}]]]
        regexp {^\+(\w+): (\d+),(\d+)} $reply all name level errors
        if {[string tolower $name] eq "csq" && [string index $reply 0] eq "+"} {
            incr total [expr {$level + $errors}]
        }
    }
    puts $total
}
main
