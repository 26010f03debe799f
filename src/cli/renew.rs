//! `qosroute renew`.

use std::process::ExitCode;

use anyhow::Result;
use tonic::Code;

use super::client::Server;
use super::{FAILED, output};
use crate::api::RenewReservationRequest;
use crate::api::reservation_service_client::ReservationServiceClient;
use crate::model::units::Span;

#[derive(clap::Args)]
pub struct Args {
    /// The reservations whose leases start again
    #[arg(value_name = "ID", required = true)]
    ids: Vec<String>,

    #[command(flatten)]
    server: Server,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    args.server.call(async |channel| {
        let mut client = ReservationServiceClient::new(channel);
        let mut code = ExitCode::SUCCESS;
        for id in &args.ids {
            let reply = client.renew_reservation(RenewReservationRequest { id: id.clone() }).await;
            let result =
                match reply.map(|it| it.into_inner().reservation.unwrap_or_default().lease_ms) {
                    Ok(0) => "has no lease".into(),
                    Ok(lease_ms) => format!("renewed for {}", Span(lease_ms)),
                    // One that has expired must not cost the rest their leases.
                    Err(status) if status.code() == Code::NotFound => {
                        code = ExitCode::from(FAILED);
                        "no such reservation".into()
                    }
                    Err(status) => return Err(status.into()),
                };
            output::print(&format!("{}: {result}\n", output::printable(id)))?;
        }
        Ok(code)
    })
}
