proc main {} {
    set mean 0.0
    set peak 0.0
    for {set i 1} {$i <= 2000000} {incr i} {
        set volts [expr {$i % 1024 * 3.3 / 1023}]
        set mean [expr {$mean * 0.99 + $volts * 0.01}]
        if {$mean > $peak} { set peak $mean }
    }
    puts [format %.4f $peak]
}
main
