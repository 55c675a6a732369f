proc main {} {
    set sum 0
    for {set i 1} {$i <= 10000000} {incr i} { set sum [expr {($sum + $i * 3) % 65521}] }
    puts $sum
}
main
