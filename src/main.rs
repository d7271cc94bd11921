fn main() -> std::process::ExitCode {
    fbaudit::cli::main()
}
