//! Properties that every built-in protocol must have, whatever goes wrong with the line or the
//! host.

use std::time::Duration;

use fastrand::Rng;

use super::test_support::{File, Report, Side, modem_line, transfer};
use super::{Abort, built_in};
use crate::base::settings::{Flow, Settings};
use crate::sim::wire::{Damage, InjectedFault, Wire};

/// One protocol and the files that it is given to send.
struct Trial {
    protocol: String,
    files: Vec<File>,
}

impl Trial {
    /// Sizes are whole XMODEM blocks, since that protocol pads any other.
    fn for_each_protocol(size: usize) -> impl Iterator<Item = Self> {
        built_in().into_iter().map(move |protocol| {
            let options = super::Options::resolve(&protocol.options(), |_| None).unwrap();
            let mut files = vec![File::random("first", size), File::random("second", 128)];
            if !protocol.setup(&options).unwrap().receives_names {
                files.truncate(1);
            }
            Self { protocol: protocol.name().to_owned(), files }
        })
    }

    fn sender(&self) -> Side {
        Side::with(self.files.clone())
    }

    /// Runs the transfer. It panics if the transfer does not end.
    async fn over(&self, wire: &Wire) -> (Report, Report) {
        transfer(&self.protocol, wire, self.sender(), Side::default()).await
    }

    async fn clean(&self) -> (Report, Report) {
        let reports = self.over(&modem_line()).await;
        assert!(
            self.check_reports(&reports, &"a clean line"),
            "{}: {:?}",
            self.protocol,
            reports.1.result
        );
        reports
    }

    /// Checks that neither end reports a false success, and returns whether everything arrived.
    fn check_reports(
        &self,
        (sender, receiver): &(Report, Report),
        cause: &dyn std::fmt::Debug,
    ) -> bool {
        let data = |files: &[File]| Vec::from_iter(files.iter().map(|file| file.data.clone()));
        let (expected, arrived) = (data(&self.files), data(&receiver.complete()));
        // Plain ASCII has no error check, so it only has to terminate.
        if self.protocol != "ascii" {
            let case = format!("{} with {cause:?}", self.protocol);
            assert!(expected.starts_with(&arrived), "{case}: received {:?}", receiver.files);
            let confirmed = sender.complete().len();
            assert!(confirmed <= arrived.len(), "{case}: {confirmed} sent, {:?}", receiver.files);
            if sender.result.is_ok() || receiver.result.is_ok() {
                assert!(arrived == expected, "{case}: a success with {:?}", receiver.files);
            }
        }
        arrived == expected
    }
}

fn damage(random: &mut Rng, written: usize) -> Vec<Damage> {
    let one = |random: &mut Rng| Damage {
        at: random.u64(..=written as u64),
        fault: match random.u8(..3) {
            0 => InjectedFault::Flip(random.u8(1..)),
            1 => InjectedFault::Drop(random.choice([1, 2, 20, 200, 2000]).unwrap()),
            _ => InjectedFault::Insert((0..random.u8(1..20)).map(|_| random.u8(..)).collect()),
        },
    };
    (0..random.u8(..4)).map(|_| one(random)).collect()
}

/// A long or slow line, with pauses on the line and at its ends.
fn delays(random: &mut Rng, clean: &(Report, Report)) -> (Wire, [Side; 2]) {
    let pause = |random: &mut Rng| {
        Duration::from_millis(random.choice([300, 1100, 2500, 6000, 12_000, 25_000]).unwrap())
    };
    let [forward, backward] = [&clean.0, &clean.1].map(|report| {
        let count = random.u8(..2);
        let at = |random: &mut Rng| random.u64(..report.written.len().max(1) as u64);
        let damage = |_| Damage { at: at(random), fault: InjectedFault::Pause(pause(random)) };
        (0..count).map(damage).collect()
    });
    let sides = [&clean.0, &clean.1].map(|report| {
        let count = random.u8(..2);
        let stalls = (0..count).map(|_| (random.usize(..report.steps), pause(random))).collect();
        Side { stalls, ..Side::default() }
    });
    let baud = Some(random.choice([1200, 9600, 115_200, 115_200]).unwrap());
    let delay = Duration::from_millis(random.choice([0, 25, 600, 1700]).unwrap());
    (Wire { baud, delay, forward, backward, ..Wire::default() }, sides)
}

/// The replies of XMODEM and YMODEM are bare bytes, so no sender can tell noise from a true ACK.
fn forges_an_ack(damage: &Damage) -> bool {
    const ACK: u8 = 6;
    match &damage.fault {
        InjectedFault::Insert(bytes) => bytes.contains(&ACK),
        InjectedFault::Flip(mask) => b"CG\x15\x18".contains(&(mask ^ ACK)),
        _ => false,
    }
}

/// Returns how many seeds to try. Set `WPL_SEEDS=100000` for a long search.
fn seeds() -> u64 {
    std::env::var("WPL_SEEDS").map_or(50, |count| count.parse().unwrap())
}

#[tokio::test(start_paused = true)]
async fn flipped_dropped_and_inserted_bytes_never_make_a_wrong_file_good() {
    for trial in Trial::for_each_protocol(3 * 1024) {
        let (sender, receiver) = trial.clean().await;
        let mut whole = 0;
        for seed in 0..seeds() {
            let random = &mut Rng::with_seed(seed);
            let forward = damage(random, sender.written.len());
            let mut backward = damage(random, receiver.written.len());
            if trial.protocol.starts_with(['x', 'y']) {
                backward.retain(|damage| !forges_an_ack(damage));
            }
            let wire = Wire { forward, backward, ..modem_line() };
            whole += u64::from(trial.check_reports(&trial.over(&wire).await, &(seed, &wire)));
        }
        // Failing at once would also be safe, but only these two protocols cannot retransmit.
        if !matches!(trial.protocol.as_str(), "ascii" | "ymodem-g") {
            assert!(whole > seeds() / 2, "{}: only {whole} recovered", trial.protocol);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_line_or_a_slow_peer_only_makes_a_transfer_slow() {
    // A stream can only give up at a pause, and a capture ends at one.
    let is_patient = |trial: &Trial| !matches!(trial.protocol.as_str(), "ascii" | "ymodem-g");
    for trial in Trial::for_each_protocol(3 * 1024).filter(is_patient) {
        let clean = trial.clean().await;
        for seed in 0..seeds() {
            let (wire, [sender, receiver]) = delays(&mut Rng::with_seed(seed), &clean);
            let case = format!("{seed}, {wire:?}, {:?}, {:?}", sender.stalls, receiver.stalls);
            let sender = Side { files: trial.files.clone(), ..sender };
            let reports = transfer(&trial.protocol, &wire, sender, receiver).await;
            trial.check_reports(&reports, &case);
            let results = (reports.0.result, reports.1.result);
            assert_eq!(results, (Ok(()), Ok(())), "{} with {case}", trial.protocol);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn delays_duplicates_and_damage_together_never_make_a_wrong_file_good() {
    for trial in Trial::for_each_protocol(3 * 1024) {
        let (clean, mut whole) = (trial.clean().await, 0);
        let has_bare_acks = trial.protocol.starts_with(['x', 'y']);
        for seed in 0..seeds() {
            let random = &mut Rng::with_seed(seed);
            let (mut wire, [mut sender, mut receiver]) = delays(random, &clean);
            wire.forward.extend(damage(random, clean.0.written.len()));
            let backward = damage(random, clean.1.written.len()).into_iter();
            wire.backward.extend(backward.filter(|it| !(has_bare_acks && forges_an_ack(it))));
            sender.repeated_writes = vec![random.usize(..8), random.usize(..40)];
            if !has_bare_acks {
                receiver.repeated_writes = vec![random.usize(..8), random.usize(..40)];
            }
            let case = format!("{seed}, {wire:?}, {sender:?}, {receiver:?}");
            let sender = Side { files: trial.files.clone(), ..sender };
            let reports = transfer(&trial.protocol, &wire, sender, receiver).await;
            whole += u64::from(trial.check_reports(&reports, &case));
        }
        if !matches!(trial.protocol.as_str(), "ascii" | "ymodem-g") {
            assert!(whole > seeds() / 2, "{}: only {whole} recovered", trial.protocol);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn any_one_frame_may_arrive_twice() {
    let can_retry = |trial: &Trial| !matches!(trial.protocol.as_str(), "ascii" | "ymodem-g");
    for trial in Trial::for_each_protocol(1024).filter(can_retry) {
        let clean = trial.clean().await;
        let writes = |report: &Report| 0..report.calls.iter().filter(|it| **it == "swrite").count();
        let forward = writes(&clean.0).map(|index| (vec![index], Vec::new()));
        for case in forward.chain(writes(&clean.1).map(|index| (Vec::new(), vec![index]))) {
            let sender = Side { repeated_writes: case.0.clone(), ..trial.sender() };
            let receiver = Side { repeated_writes: case.1.clone(), ..Side::default() };
            let reports = transfer(&trial.protocol, &modem_line(), sender, receiver).await;
            assert!(trial.check_reports(&reports, &case), "{} with {case:?}", trial.protocol);
            assert_eq!(reports.0.result, Ok(()), "{} with {case:?}", trial.protocol);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_cut_or_a_hang_up_at_any_byte_ends_both_sides_truthfully() {
    for trial in Trial::for_each_protocol(128) {
        let (sender, receiver) = trial.clean().await;
        for (fault, step) in [(InjectedFault::Cut, 1), (InjectedFault::HangUp, 7)] {
            let at = |at: usize| vec![Damage { at: at as u64, fault: fault.clone() }];
            let forward = (0..sender.written.len()).map(|byte| (at(byte), Vec::new()));
            let backward = (0..receiver.written.len()).map(|byte| (Vec::new(), at(byte)));
            for (forward, backward) in forward.chain(backward).step_by(step) {
                let wire = Wire { forward, backward, ..modem_line() };
                trial.check_reports(&trial.over(&wire).await, &wire);
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_streamed_file_that_is_lost_with_its_header_is_not_confirmed() {
    let trial = Trial::for_each_protocol(128).find(|trial| trial.protocol == "ymodem-g").unwrap();
    let (sender, _) = trial.clean().await;
    let at = memchr::memmem::find(&sender.written, b"second").unwrap() as u64 - 3;
    let wire =
        Wire { forward: vec![Damage { at, fault: InjectedFault::Drop(2 * 133) }], ..modem_line() };
    assert!(!trial.check_reports(&trial.over(&wire).await, &wire));
}

#[tokio::test(start_paused = true)]
async fn a_request_that_noise_turns_into_one_for_a_stream_is_not_believed() {
    let trial = Trial::for_each_protocol(3072).find(|trial| trial.protocol == "xmodem-1k").unwrap();
    let flip = |at, mask| vec![Damage { at, fault: InjectedFault::Flip(mask) }];
    let wire = Wire { forward: flip(2071, 1), backward: flip(0, b'C' ^ b'G'), ..modem_line() };
    assert!(trial.check_reports(&trial.over(&wire).await, &wire));
}

#[tokio::test(start_paused = true)]
async fn probes_that_cross_a_delayed_request_to_go_back_are_not_errors() {
    let trial = Trial::for_each_protocol(3072).find(|trial| trial.protocol == "zmodem").unwrap();
    let pause = Duration::from_secs(25);
    let backward = vec![Damage { at: 97, fault: InjectedFault::Pause(pause) }];
    let wire = Wire { baud: Some(115_200), backward, ..Wire::default() };
    let sender = Side { stalls: vec![(9, pause)], ..trial.sender() };
    let reports = transfer("zmodem", &wire, sender, Side::default()).await;
    assert!(trial.check_reports(&reports, &wire), "{:?}", reports.1.result);
}

/// PyPI's `ymodem` loses its place if the EOT comes more than a second after the last ACK.
#[tokio::test(start_paused = true)]
async fn uneven_reply_times_on_a_fast_line_cause_no_pause() {
    let trial = Trial::for_each_protocol(4096).find(|trial| trial.protocol == "xmodem-1k").unwrap();
    let late = |at| Damage { at, fault: InjectedFault::Pause(Duration::from_millis(4)) };
    let wire = Wire { backward: vec![late(1), late(2), late(4)], ..Wire::default() };
    let (sender, _) = trial.over(&wire).await;
    assert!(
        sender.result.is_ok() && sender.elapsed < Duration::from_secs(1),
        "{:?}",
        sender.elapsed
    );
}

#[tokio::test(start_paused = true)]
async fn each_callback_may_fail() {
    let wire = Wire { delay: Duration::from_millis(25), ..Wire::default() };
    for trial in Trial::for_each_protocol(2 * 1024) {
        let (sender, receiver) = trial.over(&wire).await;
        let sending = sender.calls.iter().enumerate().map(|(turn, call)| (Some(turn), None, call));
        let receiving =
            receiver.calls.iter().enumerate().map(|(turn, call)| (None, Some(turn), call));
        for case @ (sender, receiver, _) in sending.chain(receiving) {
            let sender = Side { failing_call: sender, ..trial.sender() };
            let receiver = Side { failing_call: receiver, ..Side::default() };
            trial.check_reports(&transfer(&trial.protocol, &wire, sender, receiver).await, &case);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_abort_at_any_moment_ends_both_sides_in_two_seconds_with_their_settings_back() {
    let settings = Settings { flow: Flow::XonXoff, ..Settings::default() };
    for trial in Trial::for_each_protocol(2 * 1024).filter(|trial| trial.protocol != "ascii") {
        for moment in (0..900).step_by(30).map(Duration::from_millis) {
            let abort = Some((Abort::All, moment));
            for case @ (sender, receiver) in [(abort, None), (None, abort)] {
                let sender = Side { abort: sender, settings, ..trial.sender() };
                let receiver = Side { abort: receiver, settings, ..Side::default() };
                let reports = transfer(&trial.protocol, &modem_line(), sender, receiver).await;
                trial.check_reports(&reports, &case);
                assert_eq!([reports.0.settings, reports.1.settings], [settings; 2]);
                let took = reports.0.elapsed.max(reports.1.elapsed);
                assert!(
                    took <= moment + Duration::from_secs(2),
                    "{}: {took:?}, {case:?}",
                    trial.protocol
                );
            }
        }
    }
}
