proc main {} {
    set alarms 0
    for {set i 1} {$i <= 300000} {incr i} {
        set fields [split "probe[expr {$i % 64}];$i;19.25;ok" ";"]
        incr totals([lindex $fields 0]) [lindex $fields 1]
        if {[lindex $fields 3] ne "ok"} { incr alarms }
    }
    puts "$totals(probe7) $alarms"
}
main
