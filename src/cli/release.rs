//! `qosroute release`.

use std::process::ExitCode;

use anyhow::Result;

use super::client::Server;
use super::output;
use crate::api::ReleaseRequest;
use crate::api::reservation_service_client::ReservationServiceClient;

#[derive(clap::Args)]
pub struct Args {
    /// The reservations to release. One that does not exist is no error
    #[arg(value_name = "ID", required = true)]
    ids: Vec<String>,

    #[command(flatten)]
    server: Server,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    args.server.call(async |channel| {
        let mut client = ReservationServiceClient::new(channel);
        for id in &args.ids {
            let released =
                client.release(ReleaseRequest { id: id.clone() }).await?.into_inner().released;
            let result = if released { "released" } else { "no such reservation" };
            output::print(&format!("{}: {result}\n", output::printable(id)))?;
        }
        Ok(ExitCode::SUCCESS)
    })
}
