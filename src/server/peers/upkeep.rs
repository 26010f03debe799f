//! Looks after this server's reservations across domains, in rounds.
//!
//! A round has each part confirmed, which renews its lease and tells whether it has moved or is lost. A reservation
//! that has lost any gives up all, and is placed anew. Parts that nothing wants are given back.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use super::book::{Claim, Entry};
use super::errands::MAX_PARTS;
use super::{Context, booking};
use crate::api::relay_request::Errand;
use crate::api::{self, PeerParts};
use crate::model::{Name, Part, Reservation};
use crate::state::Command;
use crate::wire::peer::decode_part;

const HELLOS_PER_ROUND: u32 = 5;
/// The reservations that are claimed at one time.
const SLICE: usize = 1024;
const MAX_PLACEMENTS_PER_ROUND: usize = 32;

pub(super) async fn run(context: Context) {
    let mut tried = 0;
    loop {
        tokio::time::sleep(HELLOS_PER_ROUND * context.shared.config.hello_time()).await;
        let mut unrouted = Vec::new();
        for ids in context.peers.book.ids().chunks(SLICE) {
            let claims = Vec::from_iter(ids.iter().filter_map(|id| context.peers.book.claim(id)));
            confirm(&context, &claims).await;
            give_back(&context, &claims).await;
            let is_lost =
                |id: &&Name| held(&context, id).is_some_and(|it| it.terms.has_lost_its_parts());
            unrouted.extend(ids.iter().filter(is_lost).cloned());
        }
        // In turns, so that those which fit nowhere keep no others out.
        for _ in 0..unrouted.len().min(MAX_PLACEMENTS_PER_ROUND) {
            tried += 1;
            if let Some(claim) = context.peers.book.claim(&unrouted[tried % unrouted.len()])
                && let Some(lost) =
                    held(&context, &claim.id).filter(|it| it.terms.has_lost_its_parts())
            {
                let _ = booking::place(&context, None, &claim, lost.terms.asked()).await;
            }
        }
    }
}

/// For a reservation that has just been released. What this misses, the next round gets.
pub async fn tidy(context: &Context, id: &Name) {
    give_back(context, context.peers.book.claim(id).as_slice()).await;
}

/// Releases the parts that their reservations do not list.
pub(super) async fn give_back(context: &Context, claims: &[Claim<'_>]) {
    let unwanted = |claim: &Claim<'_>| {
        let (wanted, mut entries) = (held(context, &claim.id), claim.entries());
        entries.retain(|entry| {
            !wanted.iter().flat_map(|it| it.terms.parts()).any(|part| part.token == entry.token)
        });
        entries
    };
    let unwanted = Vec::from_iter(claims.iter().map(unwanted));
    let released = ask(
        context,
        Vec::from_iter(unwanted.iter().flatten().map(|it| (it.domain.clone(), it.token))),
        Errand::Release,
    )
    .await;
    for (claim, unwanted) in claims.iter().zip(unwanted) {
        let is_gone =
            |entry: &Entry| released.contains_key(&entry.token) || has_lapsed(context, entry);
        claim.edit(|entries| {
            entries
                .retain(|entry| !unwanted.iter().any(|it| it.token == entry.token && is_gone(it)))
        });
        if claim.entries().is_empty() && held(context, &claim.id).is_none() {
            claim.forget();
        }
    }
}

async fn confirm(context: &Context, claims: &[Claim<'_>]) {
    let reservations =
        Vec::from_iter(claims.iter().filter_map(|claim| Some((claim, held(context, &claim.id)?))));
    let parts = reservations
        .iter()
        .flat_map(|it| it.1.terms.parts())
        .map(|it| (it.domain.clone(), it.token));
    let mut replies = ask(context, Vec::from_iter(parts), Errand::Confirm).await;
    for (claim, old) in reservations.into_iter().filter(|it| !it.1.terms.has_lost_its_parts()) {
        claim.edit(|entries| {
            entries
                .iter_mut()
                .filter(|it| replies.contains_key(&it.token))
                .for_each(|it| it.heard_at = Instant::now())
        });
        let as_it_stands = |part: &Part| {
            // A silent server may still be holding it, and its routers carrying it.
            let Some(reply) = replies.remove(&part.token) else {
                return claim
                    .entries()
                    .iter()
                    .any(|it| it.token == part.token && !has_lapsed(context, it))
                    .then(|| part.clone());
            };
            let path = decode_part(reply, part.path.nodes.first()?, part.path.nodes.last()?)?;
            let has_changed =
                (&path.links, path.delay_us) != (&part.path.links, part.path.delay_us);
            Some(if has_changed { Part { path, ..part.clone() } } else { part.clone() })
        };
        let parts = old
            .terms
            .parts()
            .iter()
            .map(as_it_stands)
            .collect::<Option<Vec<_>>>()
            .filter(|_| old.is_active());
        if parts.as_deref() != Some(old.terms.parts()) {
            let terms = old.terms.with_parts(old.terms.asked(), parts);
            let _ = context
                .shared
                .writer
                .execute(None, Command::Redirect { id: old.id, terms }, ())
                .await;
        }
    }
}

/// Gives the tokens whose domain answered, each with any path.
async fn ask(
    context: &Context,
    parts: Vec<(Name, u64)>,
    errand: fn(PeerParts) -> Errand,
) -> HashMap<u64, api::Path> {
    let mut by_domain = BTreeMap::<_, Vec<_>>::new();
    parts.into_iter().for_each(|(domain, token)| by_domain.entry(domain).or_default().push(token));
    let (mut batches, mut errands) = (Vec::new(), Vec::new());
    for (domain, tokens) in &by_domain {
        for tokens in tokens.chunks(MAX_PARTS) {
            batches.push(tokens);
            errands.push((
                domain.clone(),
                errand(PeerParts {
                    tokens: tokens.into(),
                    lease_ms: context.shared.config.peer_lease_ms,
                }),
            ));
        }
    }
    let mut answered = HashMap::new();
    for (tokens, reply) in batches.into_iter().zip(context.send_all(errands).await) {
        if let Ok(mut reply) = reply {
            reply.paths.resize(tokens.len(), api::Path::default());
            answered.extend(tokens.iter().copied().zip(reply.paths));
        }
    }
    answered
}

fn held(context: &Context, id: &str) -> Option<Reservation> {
    context
        .shared
        .published
        .state()
        .ledger()
        .find(id)
        .filter(|it| it.terms.onward.is_some())
        .cloned()
}

fn has_lapsed(context: &Context, entry: &Entry) -> bool {
    entry.heard_at.elapsed() > Duration::from_millis(context.shared.config.peer_lease_ms)
}
