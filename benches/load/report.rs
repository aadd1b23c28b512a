//! Figures, and how they are printed.

use std::time::Duration;

#[derive(Default)]
pub struct Measurement {
    operations: usize,
    elapsed: Duration,
    cpu: Duration,
    latencies: Vec<Duration>,
}

impl Measurement {
    pub fn new(
        operations: usize,
        elapsed: Duration,
        cpu: Duration,
        latencies: Vec<Duration>,
    ) -> Self {
        Self { operations, elapsed, cpu, latencies }
    }

    pub fn add(&mut self, run: Self) {
        self.operations += run.operations;
        self.elapsed += run.elapsed;
        self.cpu += run.cpu;
        self.latencies.extend(run.latencies);
    }

    pub fn with_cpu(self, cpu: Duration) -> Self {
        Self { cpu, ..self }
    }

    pub fn cpu_us(&self) -> f64 {
        self.cpu.as_secs_f64() * 1e6 / self.operations as f64
    }

    pub fn per_second(&self) -> f64 {
        self.operations as f64 / self.elapsed.as_secs_f64()
    }

    pub fn print(&mut self, name: &str) {
        let [p50, p99, p999] =
            [0.5, 0.99, 0.999].map(|rank| percentile_ms(&mut self.latencies, rank));
        let (rate, cpu) = (self.per_second(), self.cpu_us());
        println!(
            "{name:<44} {rate:>9.0}/s {cpu:>9.2} µs CPU   p50 {p50:.2}  p99 {p99:.2}  p99.9 {p999:.2} ms"
        );
    }
}

pub fn percentile_ms(samples: &mut [Duration], rank: f64) -> f64 {
    let at = ((samples.len() - 1) as f64 * rank).round() as usize;
    samples.select_nth_unstable(at).1.as_secs_f64() * 1e3
}

pub fn ratio(name: &str, ratio: f64, at_most: f64) {
    let verdict = if ratio <= at_most { "met" } else { "MISSED" };
    let digits = if ratio < 0.1 { 5 } else { 2 };
    println!("  => {name}: {ratio:.digits$} (at most {at_most}: {verdict})\n");
}

/// Prints two measurements and the ratio of the second's CPU per operation to the first's.
pub fn pair(names: [&str; 2], mut measurements: [Measurement; 2], at_most: f64) {
    names.iter().zip(&mut measurements).for_each(|(name, measurement)| measurement.print(name));
    ratio("CPU ratio", measurements[1].cpu_us() / measurements[0].cpu_us(), at_most);
}
