use std::process::ExitCode;

fn main() -> ExitCode {
    let flags = crfdr_cli::Flags::parse().unwrap_or_else(|mistake| mistake.exit());
    match crfdr_cli::run(&flags) {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("{}: {message}", crfdr_cli::PROGRAM);
            ExitCode::FAILURE
        }
    }
}
