//! An HTTP service for the forum's store. It listens on loopback, on a port that the system picks.
//!
//! ```sh
//! cargo run -p stm-forum --example service                 # checks itself with a client, and ends
//! cargo run -p stm-forum --example service -- forum.json   # loads that file if it exists, and serves
//! ```

mod check;
mod file;
mod routes;

use std::env;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Result, bail};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use self::file::SaveFile;

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result<()> {
    let runtime = Runtime::new()?;
    match &Vec::from_iter(env::args_os().skip(1))[..] {
        [] => {
            check::run(|path| start(&runtime, path))?;
            println!("the service passed its checks");
            Ok(())
        }
        [path] if !path.as_encoded_bytes().starts_with(b"-") => {
            println!("listening on http://{}", start(&runtime, path.as_ref())?);
            runtime.block_on(std::future::pending())
        }
        _ => bail!("give the file to serve, or no argument to run the checks"),
    }
}

/// Loads the store, and serves it until the runtime is dropped.
fn start(runtime: &Runtime, path: &Path) -> Result<SocketAddr> {
    let file = SaveFile::new(path)?;
    let routes = routes::all(file.load()?, file);
    let listener = runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)))?;
    let address = listener.local_addr()?;
    runtime.spawn(axum::serve(listener, routes).into_future());
    Ok(address)
}

#[test]
fn the_service_passes_its_checks() -> Result<()> {
    let runtime = Runtime::new()?;
    check::run(|path| start(&runtime, path))
}
