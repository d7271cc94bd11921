//! One state of a database's schema, and the plans that were made for it.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;

use super::charset::Charset;
use super::plan::Plan;
use crate::firebird::wire::info::DatabaseInfo;
use crate::model::schema::Schema;

/// What each of the cache's two generations may weigh.
const GENERATION_BYTES: usize = 4 << 20;

const MAX_MISMATCHES: usize = 4096;

#[derive(Default)]
pub struct Snapshot {
    pub schema: Arc<Schema>,
    pub info: DatabaseInfo,
    /// The database's default.
    pub charset: Charset,
    /// Whether the schema comes from the catalog, and so should know every table.
    pub from_catalog: bool,
    plans: Mutex<Plans>,
    /// Disagreements with the wire that a new reading did not end.
    mismatches: Mutex<HashSet<u64>>,
}

/// The statement's shape, and all else that its plan depends on.
pub type PlanKey = (u128, u64);

/// A plan lives on for as long as it is used once per generation.
#[derive(Default)]
struct Plans {
    young: HashMap<PlanKey, Arc<Plan>>,
    old: HashMap<PlanKey, Arc<Plan>>,
    young_bytes: usize,
}

impl Snapshot {
    pub fn new(schema: Schema, info: DatabaseInfo, from_catalog: bool) -> Self {
        Self {
            charset: (schema.character_set.as_deref()).map_or_else(Charset::default, Charset::new),
            schema: Arc::new(schema),
            info,
            from_catalog,
            ..Self::default()
        }
    }

    pub fn plan(&self, key: PlanKey) -> Option<Arc<Plan>> {
        let mut plans = self.plans.lock();
        if let Some(plan) = plans.young.get(&key) {
            return Some(Arc::clone(plan));
        }
        let plan = plans.old.remove(&key)?;
        let _dropped_unlocked = plans.insert(key, Arc::clone(&plan));
        drop(plans);
        Some(plan)
    }

    pub fn keep(&self, key: PlanKey, plan: Arc<Plan>) {
        let _dropped_unlocked = self.plans.lock().insert(key, plan);
    }

    /// Notes a plan's disagreements with the schema, and tells whether any is new.
    pub fn note_mismatches(&self, mismatches: &[u64]) -> bool {
        if mismatches.is_empty() {
            return false;
        }
        let mut known = self.mismatches.lock();
        let before = known.len();
        known.extend(
            mismatches
                .iter()
                .take(MAX_MISMATCHES.saturating_sub(before)),
        );
        known.len() > before
    }
}

impl Plans {
    /// Gives back a generation that has ended.
    fn insert(&mut self, key: PlanKey, plan: Arc<Plan>) -> Option<HashMap<PlanKey, Arc<Plan>>> {
        self.young_bytes += plan.weight;
        self.young.insert(key, plan);
        (self.young_bytes > GENERATION_BYTES).then(|| {
            self.young_bytes = 0;
            std::mem::replace(&mut self.old, std::mem::take(&mut self.young))
        })
    }
}
