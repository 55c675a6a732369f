//! The `wpl` program.

fn main() -> std::process::ExitCode {
    wpl::cli::main()
}
