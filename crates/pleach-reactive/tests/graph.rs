//! What runs, what does not, and what is freed.

use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::time::Duration;

use pleach_reactive::{Computed, ErrorKind, Job, Runtime, Signal, Subscription, untracked};

struct Log<T>(Arc<Mutex<Vec<T>>>);

impl<T> Log<T> {
    fn new() -> Self {
        Self(Arc::default())
    }
    fn writer(&self) -> impl Fn(T) + Clone + use<T> {
        let entries = self.0.clone();
        move |entry| entries.lock().unwrap().push(entry)
    }
    fn take(&self) -> Vec<T> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

fn errors(runtime: &Runtime) -> Log<ErrorKind> {
    let log = Log::new();
    let write = log.writer();
    runtime.on_error(move |error| write(error.kind()));
    log
}

fn map(
    runtime: &Runtime,
    from: &Signal<i64>,
    f: impl Fn(i64) -> i64 + Send + 'static,
) -> Computed<i64> {
    let from = from.clone();
    runtime.computed(move || f(from.get()))
}

#[test]
fn computed_is_lazy_and_cached() {
    let runtime = Runtime::new();
    let runs = Log::new();
    let source = runtime.signal(1);
    let ran = runs.writer();
    let double = map(&runtime, &source, move |n| {
        ran(n);
        n * 2
    });
    source.set(2);
    assert_eq!(runs.take(), []);
    assert_eq!((double.get(), double.get()), (4, 4));
    source.set(3);
    source.set(4);
    assert_eq!(double.get(), 8);
    assert_eq!(runs.take(), [2, 4]);
}

#[test]
fn diamond_never_shows_half_an_update() {
    let runtime = Runtime::new();
    let seen = Log::new();
    let source = runtime.signal(1);
    let left = map(&runtime, &source, |n| n + 1);
    let right = map(&runtime, &source, |n| n * 10);
    let see = seen.writer();
    let _effect = runtime.effect().autorun(move || see((left.get(), right.get())));
    source.set(2);
    assert_eq!(seen.take(), [(2, 10), (3, 20)]);
}

#[test]
fn equal_result_stops_the_change() {
    let runtime = Runtime::new();
    let seen = Log::new();
    let source = runtime.signal(1);
    let parity = map(&runtime, &source, |n| n % 2);
    let see = seen.writer();
    let _effect = runtime.effect().autorun(move || see(parity.get()));
    source.set(3);
    source.set(4);
    assert_eq!(seen.take(), [1, 0]);
}

#[test]
fn branch_not_taken_is_neither_tracked_nor_computed() {
    let runtime = Runtime::new();
    let seen = Log::new();
    let errors = errors(&runtime);
    let divisor = runtime.signal(2);
    let quotient = map(&runtime, &divisor, |n| 10 / n);
    let see = seen.writer();
    let guard = divisor.clone();
    let _effect = runtime.effect().autorun(move || see((guard.get() != 0).then(|| quotient.get())));
    divisor.set(0);
    divisor.set(5);
    assert_eq!(seen.take(), [Some(5), None, Some(2)]);
    assert_eq!(errors.take(), []);
}

#[test]
fn cycle_is_an_error_that_clears() {
    let runtime = Runtime::new();
    let looped = runtime.signal(true);
    let late = Arc::new(OnceLock::<Computed<i64>>::new());
    let first = runtime.computed({
        let looped = looped.clone();
        let late = late.clone();
        move || if looped.get() { late.get().unwrap().get() } else { 1 }
    });
    let second = late.get_or_init(|| {
        let first = first.clone();
        runtime.computed(move || first.get() + 1)
    });
    for _ in 0..2 {
        assert_eq!(first.try_get().unwrap_err().kind(), ErrorKind::Cycle);
        assert_eq!(second.try_get().unwrap_err().kind(), ErrorKind::Cycle);
        looped.set(false);
        assert_eq!(second.get(), 2);
        looped.set(true);
    }
}

#[test]
fn runaway_effect_is_reported_once_and_wakes_again() {
    let runtime = Runtime::new();
    let errors = errors(&runtime);
    let count = runtime.signal(0);
    let through = map(&runtime, &count, |n| n);
    let target = count.clone();
    let _effect = runtime.effect().autorun(move || target.set(through.get() + 1));
    assert_eq!((count.get(), errors.take()), (100, vec![ErrorKind::Runaway]));
    count.set(1000);
    assert_eq!((count.get(), errors.take()), (1100, vec![ErrorKind::Runaway]));
}

#[test]
fn effects_that_make_effects_for_ever_are_a_runaway() {
    fn spawn(runtime: Runtime, kept: Arc<Mutex<Vec<Subscription>>>) {
        let inner = runtime.clone();
        let keeper = kept.clone();
        let effect = runtime.effect().when(|| true, move || spawn(inner, keeper));
        kept.lock().unwrap().push(effect);
    }
    let runtime = Runtime::new();
    let errors = errors(&runtime);
    spawn(runtime, Arc::default());
    assert_eq!(errors.take(), [ErrorKind::Runaway]);
}

#[test]
fn long_chain_of_effects_is_no_runaway() {
    let runtime = Runtime::new();
    let totals = Log::new();
    let errors = errors(&runtime);
    let signals: Vec<_> = (0..300).map(|_| runtime.signal(0)).collect();
    let all = signals.clone();
    let _sum =
        runtime.effect().watch(move || all.iter().map(Signal::get).sum::<i64>(), totals.writer());
    let _effects: Vec<_> = (signals.windows(2))
        .map(|pair| {
            let next = pair[1].clone();
            pair[0].watch(move |n| next.set(n))
        })
        .collect();
    signals[0].set(1);
    assert_eq!((totals.take().pop(), errors.take()), (Some(300), vec![]));
}

#[test]
fn failing_effects_do_not_stop_the_others() {
    let runtime = Runtime::new();
    let seen = Log::new();
    let errors = errors(&runtime);
    let source = runtime.signal(0);
    let _panics = source.watch(|n| assert_ne!(n, 1));
    let _fails = source.watch(|n| if n > 0 { Err("too big") } else { Ok(()) });
    let _works = source.watch(seen.writer());
    source.set(1);
    source.set(2);
    assert_eq!(seen.take(), [0, 1, 2]);
    assert_eq!(errors.take(), [ErrorKind::Panicked, ErrorKind::Failed, ErrorKind::Failed]);
}

#[test]
fn deep_chains_need_no_deep_stack() {
    const DEPTH: i64 = 100_000;
    for every_link_reads_the_source in [false, true] {
        let runtime = Runtime::new();
        let seen = Log::new();
        let source = runtime.signal(0);
        let mut last = map(&runtime, &source, |n| n);
        for _ in 0..DEPTH {
            let source = source.clone();
            last = runtime.computed(move || {
                if every_link_reads_the_source {
                    source.get();
                }
                last.get() + 1
            });
        }
        let watch = last.watch(seen.writer());
        source.set(7);
        assert_eq!(seen.take(), [DEPTH, DEPTH + 7]);
        drop((watch, last, source));
        assert_eq!(runtime.node_count(), 0);
    }
}

#[test]
fn scheduled_effect_gets_one_job_for_many_changes() {
    let runtime = Runtime::new();
    let seen = Log::new();
    let jobs = Log::<Job>::new();
    let source = runtime.signal(0);
    let data = source.clone();
    let see = seen.writer();
    let reaction = (runtime.effect().scheduler(jobs.writer()))
        .reaction(move || data.get(), move |new, old| see((old, new)));
    for round in [[1, 2], [3, 4]] {
        for n in round {
            source.set(n);
        }
        let waiting = jobs.take();
        assert_eq!(waiting.len(), 1);
        for job in waiting {
            job.run();
        }
    }
    source.set(5);
    drop(reaction);
    for job in jobs.take() {
        job.run();
    }
    assert_eq!(seen.take(), [(0, 2), (2, 4)]);
}

#[test]
fn failed_batch_wakes_nothing() {
    let runtime = Runtime::new();
    let seen = Log::new();
    let source = runtime.signal(1);
    let double = map(&runtime, &source, |n| n * 2);
    let see = seen.writer();
    let inner = double.clone();
    let _effect = runtime.effect().autorun(move || see(inner.get()));
    let failed = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
        runtime.batch(|| {
            source.set(5);
            assert_eq!(double.get(), 0);
        })
    }));
    assert!(failed.is_err());
    assert_eq!((source.get(), double.get(), seen.take()), (1, 2, vec![2]));
}

#[test]
fn misuse_is_an_error() {
    let runtime = Runtime::new();
    let other = Runtime::new();
    let local = runtime.signal(1);
    let foreign = other.signal(1);
    let writes = runtime.computed(move || local.set(2));
    assert_eq!(writes.try_get().unwrap_err().kind(), ErrorKind::Misuse);
    assert_eq!(map(&runtime, &foreign, |n| n).try_get().unwrap_err().kind(), ErrorKind::Misuse);
    assert_eq!(runtime.computed(move || untracked(|| foreign.get())).get(), 1);
}

#[test]
fn waiting_for_another_thread_is_bounded_and_dropping_never_waits() {
    let runtime = Runtime::new();
    let seen = Log::new();
    runtime.set_timeout(Duration::from_millis(10));
    let source = runtime.signal(0);
    let copy = map(&runtime, &source, |n| n);
    let watch = source.watch(seen.writer());
    let (sender, outcome) = mpsc::channel();
    runtime.batch(|| {
        source.set(1);
        let other = std::thread::spawn(move || {
            drop(watch);
            sender.send(copy.try_get().map_err(|error| error.kind())).unwrap();
        });
        other.join().unwrap();
    });
    assert_eq!(outcome.recv().unwrap(), Err(ErrorKind::Busy));
    assert_eq!((seen.take(), runtime.node_count()), (vec![0], 1));
}

#[test]
fn random_graphs_agree_with_plain_recursion() {
    const SOURCES: usize = 5;
    fn pick([switch, even, odd]: [usize; 3], read: impl Fn(usize) -> i64) -> i64 {
        let switch = read(switch);
        (switch + read(if switch % 2 == 0 { even } else { odd })) % 5
    }
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let runtime = Runtime::new();
        let sources: Vec<_> = (0..SOURCES).map(|_| runtime.signal(0)).collect();
        let mut nodes: Vec<_> = sources.iter().map(|s| map(&runtime, s, |n| n)).collect();
        let mut wiring = Vec::new();
        for _ in 0..20 {
            let inputs: [usize; 3] = std::array::from_fn(|_| random.usize(..nodes.len()));
            let earlier = nodes.clone();
            nodes.push(runtime.computed(move || pick(inputs, |i| earlier[i].get())));
            wiring.push(inputs);
        }
        let expected = || {
            let mut values: Vec<_> = sources.iter().map(Signal::get).collect();
            for &inputs in &wiring {
                values.push(pick(inputs, |i| values[i]));
            }
            values
        };
        let seen = Log::new();
        let see = seen.writer();
        let last = nodes[24].clone();
        let _effect = runtime.effect().autorun(move || see(last.get()));
        let mut shown = seen.take()[0];
        for _ in 0..50 {
            let fails = random.u8(..4) == 0;
            let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                runtime.batch(|| {
                    for _ in 0..3 {
                        sources[random.usize(..SOURCES)].set(random.i64(0..4));
                        nodes[random.usize(..nodes.len())].get();
                    }
                    if fails {
                        std::panic::resume_unwind(Box::new(()));
                    }
                })
            }));
            let runs = seen.take();
            assert!(runs.len() <= usize::from(!fails), "seed {seed}");
            shown = runs.last().copied().unwrap_or(shown);
            let probe = random.usize(..nodes.len());
            assert_eq!(
                (shown, nodes[probe].get()),
                (expected()[24], expected()[probe]),
                "seed {seed}"
            );
        }
    }
}
