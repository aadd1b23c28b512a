//! The `larch` command line, one file per command.

mod hosting;
mod identity;
mod logging;
mod reload;
mod serve;
mod token;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

type Outcome = Result<(), Box<dyn std::error::Error>>;

/// A self-hosted realtime JSON database, guarded by JavaScript rules.
#[derive(Parser)]
#[command(name = "larch", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Serve(Box<serve::Arguments>),
    Token(token::Arguments),
    /// The process in which the server runs JavaScript rules.
    #[command(hide = true)]
    RulesWorker,
}

pub fn run() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Serve(arguments) => serve::run(*arguments),
        Command::Token(arguments) => token::run(&arguments),
        Command::RulesWorker => return crate::rules::js::run_worker(),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
