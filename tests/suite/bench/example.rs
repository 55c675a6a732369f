//! The suite in `examples/bench`, and the Python package's own tests.

use super::{assert_has, report_of_failure};
use crate::support::{Finished, Folder, Process, ROOT};

fn example() -> Folder {
    let folder = Folder::new();
    let mut copy = folder.program("cp");
    copy.args(["-r", &format!("{ROOT}/examples/bench/."), "."]);
    Process::start(copy).finish().ok();
    folder
}

/// Runs a command with the peers that `tests/interop.sh` has installed.
fn with_peers(folder: &Folder, program: &str, args: &[&str]) -> Finished {
    let (mut command, peers) = (folder.program(program), format!("{ROOT}/target/peers"));
    command.env("PYTHONPATH", format!("{peers}/pytest:{peers}/wpl-client"));
    command.env("GRUB_ROOT", peers).args(args);
    Process::start(command).finish()
}

fn pytest(folder: &Folder, args: &[&str]) -> Finished {
    with_peers(folder, "python3", &[&["-m", "pytest", "-p", "no:cacheprovider"], args].concat())
}

fn change(folder: &Folder, file: &str) {
    folder.write(file, folder.text(file).replace("colour green", "colour red"));
}

#[test]
fn the_example_passes_from_its_recordings_and_fails_when_a_step_is_changed() {
    let folder = example();
    let replay = || folder.wpl(&["test", "smoke.wpl", "--replay", "recordings"]);
    assert!(replay().ok().ends_with("3 passed, 0 failed, 0 skipped\n"));
    change(&folder, "smoke.wpl");
    assert_has(
        &report_of_failure(replay()),
        &[
            "FAIL smoke!test_power_cycle_clears_the_environment",
            "the script sent \"setenv colour red",
            "has the script send \"setenv colour green",
            "called from smoke.wpl:",
            "| Hit any key to stop autoboot",
            "2 passed, 1 failed",
        ],
    );
}

#[test]
#[ignore = "needs U-Boot, GRUB and QEMU"]
fn the_example_passes_on_the_board_and_then_from_the_new_recording() {
    let folder = example();
    let record = ["test", "smoke.wpl", "--config=wpl.toml", "--port=board", "--record=new"];
    assert!(with_peers(&folder, "wpl", &record).ok().contains("3 passed"));
    assert!(folder.wpl(&["test", "smoke.wpl", "--replay=new"]).ok().contains("3 passed"));
}

#[test]
#[ignore = "needs pytest, U-Boot, GRUB and QEMU"]
fn the_example_does_the_same_in_pytest() {
    let folder = example();
    let record = ["--wpl-config=wpl.toml", "--wpl-port=board", "--wpl-record=new"];
    for args in [&record[..], &["--wpl-replay=new"], &["--wpl-replay=recordings"]] {
        assert!(pytest(&folder, args).ok().contains("3 passed"));
    }
    change(&folder, "test_smoke.py");
    assert_has(
        &report_of_failure(pytest(&folder, &["--wpl-replay=new"])),
        &[
            "the script sent \"setenv colour red",
            "console of main",
            "Hit any key",
            "1 failed, 2 passed",
        ],
    );
}

#[test]
#[ignore = "needs pytest"]
fn the_python_package_passes_its_tests() {
    pytest(&Folder::new(), &[&format!("{ROOT}/clients/python/tests")]).ok();
}
