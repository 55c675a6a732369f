proc main {} {
    set is_prime 0
    for {set i 1} {$i <= 1000000} {incr i} { lappend is_prime 1 }
    set count 0
    for {set i 2} {$i < [llength $is_prime]} {incr i} {
        if {[lindex $is_prime $i]} {
            incr count
            for {set multiple [expr {$i * $i}]} {$multiple < [llength $is_prime]} {incr multiple $i} {
                lset is_prime $multiple 0
            }
        }
    }
    puts $count
}
main
