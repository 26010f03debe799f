//! Picks the reservations that must give way on some links.
//!
//! On each link the least important go first, and among equals the set that frees least more than
//! is needed. At the end, any that the others have made needless is spared.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use super::Ledger;
use crate::model::{LinkIx, Reservation};

/// The subset search always sees each size once, and then backtracks for at most this many steps.
const BACKTRACKING_STEPS: usize = 10_000;

/// Frees at least each link's need, from those whose hold priority is `from_priority` or less
/// important.
pub fn choose(ledger: &Ledger, needs: Vec<(LinkIx, u64)>, from_priority: u8) -> Vec<Reservation> {
    let mut lacking: HashMap<LinkIx, i128> =
        needs.iter().map(|&(link, bps)| (link, bps.into())).collect();
    let (mut chosen, mut is_chosen) = (Vec::<&Reservation>::new(), HashSet::new());

    for &(link, _) in &needs {
        let mut seats =
            ledger.seats(link).take_while(|seat| seat.hold_priority >= from_priority).peekable();
        while lacking[&link] > 0
            && let Some(&first) = seats.peek()
        {
            let equals =
                std::iter::from_fn(|| seats.next_if(|it| it.hold_priority == first.hold_priority));
            let mut candidates: Vec<&Reservation> =
                equals.filter_map(|seat| ledger.at(seat.slot)).collect();
            // Both legs of one may cross the link, and then they are neighbours here.
            candidates.dedup_by_key(|it| it.serial);
            candidates.retain(|it| it.terms.bandwidth_bps() > 0 && !is_chosen.contains(&it.serial));
            candidates.sort_by_cached_key(|it| Reverse(share(it, link)));
            let sizes: Vec<i128> = candidates.iter().map(|it| share(it, link)).collect();
            for pick in least_cover(&sizes, lacking[&link]) {
                adjust(&mut lacking, candidates[pick], -1);
                is_chosen.insert(candidates[pick].serial);
                chosen.push(candidates[pick]);
            }
        }
    }

    chosen.sort_by_key(|it| (it.terms.hold_priority, Reverse(it.terms.bandwidth_bps()), it.serial));
    chosen.retain(|victim| {
        adjust(&mut lacking, victim, 1);
        let is_needed = links_of(victim).any(|link| lacking.get(&link).is_some_and(|&bps| bps > 0));
        if is_needed {
            adjust(&mut lacking, victim, -1);
        }
        is_needed
    });
    chosen.into_iter().cloned().collect()
}

fn links_of(reservation: &Reservation) -> impl Iterator<Item = LinkIx> {
    reservation.legs.iter().flatten().copied()
}

/// What a reservation has booked on a link.
fn share(reservation: &Reservation, link: LinkIx) -> i128 {
    links_of(reservation).filter(|&it| it == link).count() as i128
        * i128::from(reservation.terms.bandwidth_bps())
}

fn adjust(lacking: &mut HashMap<LinkIx, i128>, reservation: &Reservation, sign: i128) {
    for link in links_of(reservation) {
        lacking
            .entry(link)
            .and_modify(|bps| *bps += sign * i128::from(reservation.terms.bandwidth_bps()));
    }
}

/// The places of those `sizes`, which are in falling order, with the least sum that reaches `need`;
/// or of all, if even that falls short.
fn least_cover(sizes: &[i128], need: i128) -> Vec<usize> {
    let (mut best, mut best_sum): (Vec<usize>, i128) =
        ((0..sizes.len()).collect(), sizes.iter().sum());
    let (mut taken, mut sum, mut next) = (Vec::new(), 0, 0);
    for _ in 0..sizes.len() + BACKTRACKING_STEPS {
        if best_sum <= need {
            break;
        }
        match sizes.get(next) {
            Some(size) if sum + size < need => {
                taken.push(next);
                sum += size;
            }
            Some(size) if sum + size < best_sum => {
                (best, best_sum) = ([&taken[..], &[next]].concat(), sum + size)
            }
            Some(_) => {}
            None => {
                let Some(last) = taken.pop() else { break };
                (sum, next) = (sum - sizes[last], last);
            }
        }
        next += 1;
    }
    best
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::least_cover;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn the_cover_is_the_least_of_all_subsets(
            mut sizes in prop::collection::vec(1..40i128, 0..11),
            need in 1..150i128,
        ) {
            sizes.sort_by(|a, b| b.cmp(a));
            let sum_of = |mask: u32| (0..).zip(&sizes).map(|(bit, size)| size * i128::from(mask >> bit & 1)).sum();
            let least = (0..1 << sizes.len()).map(sum_of).filter(|&sum: &i128| sum >= need).min();
            let cover: i128 = least_cover(&sizes, need).into_iter().map(|at| sizes[at]).sum();
            prop_assert_eq!(cover, least.unwrap_or(sizes.iter().sum()));
        }
    }
}
