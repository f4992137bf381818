//! `kmeans`: cluster points, by adding each to the sums of its nearest centre.

use anyhow::{Result, ensure};
use crossbeam_utils::CachePadded;
use stm_collections::TArray;
use stm_core::{TVar, atomically};

use crate::harness::{
    Case, Input, Outcome, Rng, Settings, Subject, Threads, Trial, Workload, transact,
};
use crate::locks::{Lock, Spin};
use crate::one_lock_subjects;

/// The `kmeans` workload.
pub const WORKLOAD: Workload = Workload {
    name: "kmeans",
    about: "find each point's nearest centre, then add the point to that centre's sums in a transaction",
    threads: Threads::PROGRAM,
    flags: &[],
    cases,
};

const DIMENSIONS: usize = 32;

/// How often the points are assigned and the centres moved.
const PASSES: usize = 2;

/// The points' coordinates are whole numbers, so their sums are exact in any order.
type Point = [f32; DIMENSIONS];

/// The points that one centre has gained in a pass.
#[derive(Clone, Default)]
struct Cluster {
    sums: [f64; DIMENSIONS],
    count: u64,
}

impl Cluster {
    #[inline]
    fn add(&mut self, point: &Point) {
        for (sum, &coordinate) in self.sums.iter_mut().zip(point) {
            *sum += f64::from(coordinate);
        }
        self.count += 1;
    }

    fn mean(&self) -> Point {
        self.sums.map(|sum| (sum / self.count.max(1) as f64) as f32)
    }
}

/// The clusters of one pass.
trait Clusters: Sync {
    fn new(count: usize) -> Self;
    /// Adds a point to a cluster, atomically.
    fn add(&self, cluster: usize, point: &Point);
    fn means(&self) -> Vec<Point>;
}

impl<L: Lock<Data = Vec<Cluster>>> Clusters for L {
    fn new(count: usize) -> Self {
        Self::around(vec![Cluster::default(); count])
    }

    fn add(&self, cluster: usize, point: &Point) {
        self.with(|clusters| clusters[cluster].add(point));
    }

    fn means(&self) -> Vec<Point> {
        self.with(|clusters| clusters.iter().map(Cluster::mean).collect())
    }
}

/// A lock for each centre.
struct PerCentre(Vec<CachePadded<Spin<Cluster>>>);

impl Clusters for PerCentre {
    fn new(count: usize) -> Self {
        Self((0..count).map(|_| CachePadded::default()).collect())
    }

    fn add(&self, cluster: usize, point: &Point) {
        self.0[cluster].with(|cluster| cluster.add(point));
    }

    fn means(&self) -> Vec<Point> {
        Vec::from_iter(self.0.iter().map(|lock| lock.reading(Cluster::mean)))
    }
}

/// The sums and the count of each cluster, every number in a cell of its own.
struct Transactional(Vec<(TArray<f64>, TVar<u64>)>);

impl Clusters for Transactional {
    fn new(count: usize) -> Self {
        let cluster = |_| (TArray::from_fn(DIMENSIONS, |_| 0.0), TVar::new(0));
        Self((0..count).map(cluster).collect())
    }

    fn add(&self, cluster: usize, point: &Point) {
        let (sums, count) = &self.0[cluster];
        transact(|tx| {
            for (axis, &coordinate) in point.iter().enumerate() {
                sums.update(tx, axis, |sum| *sum += f64::from(coordinate))?;
            }
            count.modify(tx, |count| count + 1)
        });
    }

    fn means(&self) -> Vec<Point> {
        let mean = |(sums, count): &(TArray<f64>, TVar<u64>)| {
            let (sums, count) = atomically(|tx| Ok((sums.to_vec(tx)?, count.read(tx)?)));
            let sums = std::array::from_fn(|axis| sums[axis]);
            Cluster { sums, count }.mean()
        };
        self.0.iter().map(mean).collect()
    }
}

/// Not inlined, so that every subject runs the same instructions for it.
#[inline(never)]
fn nearest(centres: &[Point], point: &Point) -> usize {
    let distance = |centre: &Point| -> f32 {
        let gaps = centre.iter().zip(point).map(|(a, b)| a - b);
        gaps.map(|gap| gap * gap).sum()
    };
    let distances = centres.iter().map(distance).enumerate();
    let nearest = distances.min_by(|a, b| a.1.total_cmp(&b.1));
    nearest.map_or(0, |(index, _)| index)
}

/// The points, and where plain sequential code leaves the centres.
struct Problem {
    points: Vec<Point>,
    answer: Vec<Point>,
}

impl Problem {
    /// Scatters points around as many random places as there are centres.
    fn generate(points: u32, centres: u32, rng: &mut Rng) -> Self {
        let place = |_| [(); DIMENSIONS].map(|()| rng.below(1000));
        let places: Vec<_> = (0..centres).map(place).collect();
        let point = |_| places[rng.below(centres) as usize].map(|x| (x + rng.below(1000)) as f32);
        let points: Vec<Point> = (0..points).map(point).collect();

        let mut answer = points[..centres as usize].to_vec();
        for _ in 0..PASSES {
            let mut clusters = vec![Cluster::default(); answer.len()];
            for point in &points {
                clusters[nearest(&answer, point)].add(point);
            }
            answer = clusters.iter().map(Cluster::mean).collect();
        }
        Self { points, answer }
    }
}

fn cases(settings: &Settings) -> Result<Vec<Case>> {
    let points = settings.scale.pick(512, 65_536, 65_536);
    let case = |centres| {
        let mut rng = Rng::new(settings.seed, 0);
        let input = Input::new(move || Problem::generate(points, centres, &mut rng));
        let mut subjects = one_lock_subjects!("", |L| input.to(run::<L<Vec<Cluster>>>));
        subjects.push(Subject::lock("spin-per-centre", input.to(run::<PerCentre>)));
        subjects.push(Subject::stm(input.to(run::<Transactional>)));
        super::case(format!("{centres} centres, {points} points"), subjects)
    };
    Ok(vec![case(40), case(15)])
}

fn run<C: Clusters>(trial: &Trial, Problem { points, answer }: &Problem) -> Result<Outcome> {
    let (mut centres, mut passes) = (points[..answer.len()].to_vec(), Vec::new());
    for _ in 0..PASSES {
        let clusters = CachePadded::new(C::new(centres.len()));
        let add = |point| clusters.add(nearest(&centres, point), point);
        let step = |index, _: &mut _, _: &mut _| add(&points[index as usize]);
        passes.push(trial.divided(points.len() as u32, |_| (), step)?.0);
        centres = clusters.means();
    }
    ensure!(
        centres == *answer,
        "the centres differ from those of sequential code"
    );
    let elapsed = passes.iter().map(|pass| pass.elapsed).sum();
    Ok(Outcome::sum(&passes, elapsed))
}
