proc paths {width height} {
    if {$width == 0 || $height == 0} { return 1 }
    expr {[paths [expr {$width - 1}] $height] + [paths $width [expr {$height - 1}]]}
}
puts [paths 12 11]
