//! `intruder`: put shuffled network packets back into their flows, and scan each for attacks.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};

use anyhow::{Result, ensure};
use crossbeam_utils::CachePadded;
use stm_collections::{TBTreeMap, TQueue, TTreeMap, TVec};

use crate::harness::{
    Case, Input, Outcome, Rng, Settings, Subject, Threads, Trial, Workload, transact,
};
use crate::locks::Lock;
use crate::one_lock_subjects;

/// The `intruder` workload.
pub const WORKLOAD: Workload = Workload {
    name: "intruder",
    about: "take packets from a queue, gather each flow's in an ordered map, and scan whole flows",
    threads: Threads::PROGRAM,
    flags: &[],
    cases,
};

/// The letters in a packet.
const PAYLOAD: usize = 8;

/// A flow that holds one of these is an attack.
const KEYWORDS: [&str; 8] = [
    "admin", "chmod", "exploit", "passwd", "rootkit", "shell", "trojan", "union",
];

#[derive(Clone, Copy)]
struct Packet {
    flow: u32,
    /// Its place in the flow.
    index: u16,
    /// The number of packets in the flow.
    count: u16,
    payload: [u8; PAYLOAD],
}

/// The three steps of the program, each of them atomic.
trait Decoder: Sync {
    fn new(packets: &[Packet]) -> Self;
    fn take_packet(&self) -> Option<Packet>;
    /// Adds a packet to its flow, and queues the flow if that makes it whole.
    fn file(&self, packet: Packet);
    /// Takes the packets of a whole flow, in the order in which they were filed.
    fn take_flow(&self) -> Option<Vec<Packet>>;
}

struct Twin {
    arriving: VecDeque<Packet>,
    partial: BTreeMap<u32, Vec<Packet>>,
    whole: VecDeque<Vec<Packet>>,
}

impl<L: Lock<Data = Twin>> Decoder for L {
    fn new(packets: &[Packet]) -> Self {
        Self::around(Twin {
            arriving: packets.iter().copied().collect(),
            partial: BTreeMap::new(),
            whole: VecDeque::new(),
        })
    }

    fn take_packet(&self) -> Option<Packet> {
        self.with(|twin| twin.arriving.pop_front())
    }

    fn file(&self, packet: Packet) {
        self.with(|twin| {
            let mut flow = match twin.partial.entry(packet.flow) {
                Entry::Occupied(flow) => flow,
                Entry::Vacant(place) => place.insert_entry(Vec::new()),
            };
            flow.get_mut().push(packet);
            if flow.get().len() == usize::from(packet.count) {
                twin.whole.push_back(flow.remove());
            }
        });
    }

    fn take_flow(&self) -> Option<Vec<Packet>> {
        self.with(|twin| twin.whole.pop_front())
    }
}

struct Transactional<M> {
    arriving: TQueue<Packet>,
    partial: M,
    whole: TQueue<TVec<Packet>>,
}

/// The ordered maps share their method names but no trait.
macro_rules! decoder_on {
    ($map:ident) => {
        impl Decoder for Transactional<$map<u32, TVec<Packet>>> {
            fn new(packets: &[Packet]) -> Self {
                Self {
                    arriving: packets.iter().copied().collect(),
                    partial: Default::default(),
                    whole: TQueue::new(),
                }
            }

            fn take_packet(&self) -> Option<Packet> {
                transact(|tx| self.arriving.try_pop(tx))
            }

            fn file(&self, packet: Packet) {
                transact(|tx| {
                    let flow = match self.partial.get(tx, &packet.flow)? {
                        Some(flow) => flow,
                        None => {
                            let flow = TVec::new();
                            self.partial.set(tx, packet.flow, flow.clone())?;
                            flow
                        }
                    };
                    flow.push(tx, packet)?;
                    if flow.len(tx)? == usize::from(packet.count) {
                        self.partial.delete(tx, &packet.flow)?;
                        self.whole.push(tx, flow)?;
                    }
                    Ok(())
                });
            }

            fn take_flow(&self) -> Option<Vec<Packet>> {
                transact(|tx| {
                    let flow = self.whole.try_pop(tx)?;
                    flow.map(|flow| flow.to_vec(tx)).transpose()
                })
            }
        }
    };
}

decoder_on!(TTreeMap);
decoder_on!(TBTreeMap);

/// The packets of all flows, and the text that each flow has when it is put together rightly.
struct Traffic {
    packets: Vec<Packet>,
    texts: Vec<String>,
}

impl Traffic {
    /// Makes flows of random letters, and plants a keyword in one of ten.
    fn generate(flows: u32, most_packets: u32, rng: &mut Rng) -> Self {
        let (mut in_order, mut texts) = (Vec::new(), Vec::new());
        for flow in 0..flows {
            let count = 1 + rng.below(most_packets) as u16;
            let letters = 0..usize::from(count) * PAYLOAD;
            let letters = letters.map(|_| char::from(b'a' + rng.below(26) as u8));
            let mut text: String = letters.collect();
            if rng.below(10) == 0 {
                let keyword = KEYWORDS[rng.below(KEYWORDS.len() as u32) as usize];
                let start = rng.below((text.len() - keyword.len()) as u32) as usize;
                text.replace_range(start..start + keyword.len(), keyword);
            }
            let payloads = (0..).zip(text.as_bytes().as_chunks().0);
            in_order.extend(payloads.map(|(index, &payload)| Packet {
                flow,
                index,
                count,
                payload,
            }));
            texts.push(text);
        }
        let order = rng.permutation(in_order.len() as u32).into_iter();
        let packets = order.map(|place| in_order[place as usize]).collect();
        Self { packets, texts }
    }
}

fn cases(settings: &Settings) -> Result<Vec<Case>> {
    let (flows, most_packets) = settings.scale.pick((256, 32), (16_384, 128), (16_384, 128));
    let mut rng = Rng::new(settings.seed, 0);
    let input = Input::new(move || Traffic::generate(flows, most_packets, &mut rng));
    let mut subjects = one_lock_subjects!("", |L| input.to(run::<L<Twin>>));
    subjects.extend([
        Subject::stm(input.to(run::<Transactional<TTreeMap<_, _>>>)),
        Subject::stm_variant("btree", input.to(run::<Transactional<TBTreeMap<_, _>>>)),
    ]);
    let name = format!("{flows} flows of up to {most_packets} packets");
    Ok(vec![super::case(name, subjects)])
}

/// A flow that has been put together and scanned.
struct Verdict {
    flow: u32,
    text: String,
    is_attack: bool,
}

fn scan(mut packets: Vec<Packet>) -> Verdict {
    packets.sort_unstable_by_key(|packet| packet.index);
    let bytes = packets.iter().flat_map(|packet| packet.payload).collect();
    let text = String::from_utf8(bytes).unwrap_or_default();
    Verdict {
        flow: packets[0].flow,
        is_attack: KEYWORDS.iter().any(|keyword| text.contains(keyword)),
        text,
    }
}

fn run<D: Decoder>(trial: &Trial, traffic: &Traffic) -> Result<Outcome> {
    let decoder = CachePadded::new(D::new(&traffic.packets));
    let run = trial.fixed(
        |_| Vec::new(),
        |verdicts| {
            let Some(packet) = decoder.take_packet() else {
                return false;
            };
            decoder.file(packet);
            // Whoever queues a flow also tries to take one, so none is left at the end.
            verdicts.extend(decoder.take_flow().map(scan));
            true
        },
    )?;
    let mut verdicts: Vec<Verdict> = run.states.into_iter().flatten().collect();
    verdicts.sort_unstable_by_key(|verdict| verdict.flow);
    let texts = verdicts.iter().map(|verdict| &verdict.text);
    ensure!(
        texts.eq(&traffic.texts),
        "a flow was lost, repeated or garbled"
    );
    let attacks = verdicts.iter().filter(|verdict| verdict.is_attack).count();
    Ok(run.outcome.with_metric("attacks", attacks as f64))
}
