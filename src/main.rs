//! The `h2scope` program.

fn main() -> std::process::ExitCode {
    h2scope::main()
}
