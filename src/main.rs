fn main() -> std::process::ExitCode {
    rdbfs::cli::main()
}
