//! An arithmetic loop, compared with Tcl and Lua.

use std::io;
use std::time::{Duration, Instant};

use crate::common;
use crate::figure::Row;
use crate::process::Launch;

const WORK: &str = "10 million iterations of `s = (s + i * 3) % 65521`";

const WPL: &str = "
Let s 0
ForEach i 1..10000000
    Let s (s + i * 3) % 65521
End
PrintLine $(s)
";

/// Tcl compiles variables to slots only within a procedure.
const TCL: &str = "
proc sum {} {
    set s 0
    for {set i 1} {$i <= 10000000} {incr i} { set s [expr {($s + $i * 3) % 65521}] }
    return $s
}
puts [sum]
";

const LUA: &str = "
local s = 0
for i = 1, 10000000 do s = (s + i * 3) % 65521 end
print(s)
";

pub fn measure() -> io::Result<Vec<Row>> {
    let ours = time(Launch::new(common::wpl(), &["run", "sum.wpl"])?.with_file("sum.wpl", WPL)?)?;
    let tcl = time(Launch::new("tclsh", &["sum.tcl"])?.with_file("sum.tcl", TCL)?)?;
    let lua = time(Launch::new("lua5.4", &["sum.lua"])?.with_file("sum.lua", LUA)?)?;
    Ok(vec![
        Row::new(WORK, ours, tcl).compared_with("Tcl"),
        Row::new("the same", ours, lua).compared_with("Lua"),
    ])
}

fn time(launch: Launch) -> io::Result<Duration> {
    let start = Instant::now();
    let program = launch.start()?;
    program.finish()?;
    let time = start.elapsed();
    let sum = (1..=10_000_000_u64).fold(0, |sum, turn| (sum + turn * 3) % 65521);
    if program.read("stdout")? != format!("{sum}\n").as_bytes() {
        return Err(program.add_stderr(format!("it did not print {sum}")));
    }
    Ok(time)
}
