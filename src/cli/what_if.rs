//! `qosroute what-if`.

use std::cmp::Reverse;
use std::process::ExitCode;

use anyhow::Result;
use clap::ArgGroup;
use indicatif::ProgressBar;

use super::client::{Channel, Server};
use super::output::{self, Align, column, count};
use super::{NO_PATH, report, scenario};
use crate::api::planning_service_client::PlanningServiceClient;
use crate::api::{
    FailureKind, Failures, Forecast, Impact, LinkLoad, Reservation, Scenario, WhatIfEachRequest,
    WhatIfEachResponse, WhatIfRequest, WhatIfResponse,
};
use crate::model::units::Bandwidth;

type Client = PlanningServiceClient<Channel>;

#[derive(clap::Args)]
#[command(
    after_help = "Exits with 0 if no reservation would be stranded, 1 if any would and 2 for an error.",
    group = ArgGroup::new("question").required(true).multiple(true),
    group = ArgGroup::new("each"),
)]
pub struct Args {
    /// Rank the failures of every single circuit, after any scenario
    #[arg(long, groups = ["question", "each"])]
    each_link: bool,

    /// Likewise of every node
    #[arg(long, groups = ["question", "each"])]
    each_node: bool,

    /// Likewise of every SRLG
    #[arg(long, groups = ["question", "each"])]
    each_srlg: bool,

    /// How many of the busiest links to show [default: 5], or of the worst failures [default: all that do harm]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u32).range(1..))]
    top: Option<u32>,

    /// Print protobuf JSON; when ranking, one failure on each line
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    scenario: scenario::Args,

    #[command(flatten)]
    server: Server,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let scenario = args.scenario.to_scenario(&args.server)?;
    let kinds = [
        (args.each_link, FailureKind::Link),
        (args.each_node, FailureKind::Node),
        (args.each_srlg, FailureKind::Srlg),
    ];
    let is_any_stranded =
        args.server.call_patiently(async |channel| match kinds.iter().find(|it| it.0) {
            Some(&(_, kind)) => rank(Client::new(channel), kind, scenario, args).await,
            None => ask(Client::new(channel), scenario, args).await,
        })?;
    Ok(if is_any_stranded { ExitCode::from(NO_PATH) } else { ExitCode::SUCCESS })
}

async fn ask(mut client: Client, scenario: Option<Scenario>, args: &Args) -> Result<bool> {
    let request = WhatIfRequest { scenario, busiest_count: args.top.unwrap_or(0) };
    let (mut replies, mut whole) =
        (client.what_if(request).await?.into_inner(), WhatIfResponse::default());
    while let Some(reply) = replies.message().await? {
        whole.forecast = whole.forecast.or(reply.forecast);
        whole.impacts.extend(reply.impacts);
    }
    let forecast = whole.forecast.clone().unwrap_or_default();
    output::print(&if args.json {
        output::json(&whole)?
    } else {
        describe(&forecast, &whole.impacts)
    })?;
    Ok(forecast.stranded_count > 0)
}

async fn rank(
    mut client: Client,
    kind: FailureKind,
    scenario: Option<Scenario>,
    args: &Args,
) -> Result<bool> {
    let mut replies =
        client.what_if_each(WhatIfEachRequest { kind: kind.into(), scenario }).await?.into_inner();
    let (progress, mut ranked) = (ProgressBar::no_length(), Vec::new());
    while let Some(reply) = replies.message().await.inspect_err(|_| progress.finish_and_clear())? {
        progress.set_length(reply.total_count.into());
        progress.inc(1);
        ranked.push((reply.failure.unwrap_or_default(), reply.forecast.unwrap_or_default()));
    }
    progress.finish_and_clear();
    ranked.sort_by_key(|(_, forecast)| Reverse(harm(forecast)));

    let (total_count, top) = (ranked.len() as u32, args.top.map_or(usize::MAX, |it| it as usize));
    let line = |(failure, forecast): &(Failures, Forecast)| {
        let (failure, forecast) = (Some(failure.clone()), Some(forecast.clone()));
        Ok(serde_json::to_string(&WhatIfEachResponse { failure, forecast, total_count })? + "\n")
    };
    output::print(&match args.json {
        true => ranked.iter().take(top).map(line).collect::<Result<String>>()?,
        false => describe_ranking(&ranked, kind, top),
    })?;
    Ok(ranked.iter().any(|(_, forecast)| forecast.stranded_count > 0))
}

/// The greater is the worse. Loads are not negative, and so sort as their bits do.
fn harm(it: &Forecast) -> impl Ord + use<> {
    let load = it.busiest_links.first().map(|link| link.load.to_bits());
    (
        it.stranded_bps,
        it.stranded_count,
        it.unprotected_count,
        it.moved_count,
        it.switched_count,
        touched(it),
        load,
    )
}

fn touched(it: &Forecast) -> u32 {
    it.stranded_count
        + it.moved_count
        + it.switched_count
        + it.standby_changed_count
        + it.restored_count
}

fn describe(forecast: &Forecast, impacts: &[Impact]) -> String {
    let counts = [
        (forecast.stranded_count, format!("stranded ({})", Bandwidth(forecast.stranded_bps))),
        (forecast.moved_count, "moved".into()),
        (forecast.switched_count, "switched".into()),
        (forecast.standby_changed_count, "with a change of standby".into()),
        (forecast.restored_count, "restored".into()),
    ];
    let counts =
        counts.into_iter().filter(|it| it.0 > 0).map(|(count, what)| format!("{count} {what}"));
    let mut text = match forecast.failed_link_count {
        0 => String::new(),
        links => format!("with {} down: ", count(links as usize, "link")),
    };
    text += &if impacts.is_empty() {
        "no reservation would change".into()
    } else {
        Vec::from_iter(counts).join(", ")
    };
    text += &format!(" (on a copy of version {})\n", forecast.version);

    if !impacts.is_empty() {
        let of_after = |align, head, cell: fn(&Reservation) -> String| {
            column(align, head, impacts, |it| it.after.as_ref().map(cell).unwrap_or_default())
        };
        text += "\n";
        text += &output::table(&[
            of_after(Align::Left, "id", |it| it.id.clone()),
            column(Align::Left, "effect", impacts, |it| {
                report::word(it.effect().as_str_name(), "EFFECT_").replace('_', " ")
            }),
            of_after(Align::Right, "bandwidth", report::bandwidth),
            of_after(Align::Left, "path after", report::route),
        ]);
    }
    let links = &forecast.busiest_links;
    if !links.is_empty() {
        text += "\n";
        text += &output::table(&[
            column(Align::Left, "busiest link", links, |it| it.id.clone()),
            column(Align::Right, "capacity", links, |it| Bandwidth(it.capacity_bps).to_string()),
            column(Align::Right, "booked", links, |it| Bandwidth(it.reserved_bps).to_string()),
            column(Align::Right, "load", links, |it| percent(it.load)),
            column(Align::Right, "before", links, |it| {
                it.load_before.map(percent).unwrap_or_default()
            }),
        ]);
    }
    text
}

fn describe_ranking(ranked: &[(Failures, Forecast)], kind: FailureKind, top: usize) -> String {
    let noun = match kind {
        FailureKind::Unspecified | FailureKind::Link => "circuit",
        FailureKind::Node => "node",
        FailureKind::Srlg => "SRLG",
    };
    let Some((_, Forecast { version, .. })) = ranked.first() else {
        return format!("there is no {noun} that could fail\n");
    };
    let stranding = ranked.iter().filter(|(_, it)| it.stranded_count > 0).count();
    let harmful = ranked.iter().take_while(|(_, it)| touched(it) > 0).count();
    let text = format!(
        "of {}, {harmful} would disturb reservations and {stranding} would strand some (on a copy of version {version})\n",
        count(ranked.len(), noun)
    );
    if harmful == 0 {
        return text;
    }
    let rows = &ranked[..harmful.min(top)];
    let figure = |head, cell: &dyn Fn(&Forecast) -> String| {
        column(Align::Right, head, rows, |it| cell(&it.1))
    };
    let busiest = |it: &LinkLoad| format!("{:>4} {}", percent(it.load), it.id);
    let table = output::table(&[
        column(Align::Left, noun, rows, |(Failures { links, nodes, srlgs }, _)| {
            links.iter().chain(nodes).cloned().chain(srlgs.iter().map(u32::to_string)).collect()
        }),
        figure("stranded", &|it| it.stranded_count.to_string()),
        figure("bandwidth", &|it| Bandwidth(it.stranded_bps).to_string()),
        figure("no standby", &|it| it.unprotected_count.to_string()),
        figure("moved", &|it| it.moved_count.to_string()),
        figure("switched", &|it| it.switched_count.to_string()),
        column(Align::Left, "busiest link", rows, |it| {
            it.1.busiest_links.first().map(busiest).unwrap_or_default()
        }),
    ]);
    format!("{text}\n{table}")
}

fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}
