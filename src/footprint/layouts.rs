//! How each release lays out its objects. Sizes are those of its structures on a 64-bit machine.

use super::packed::Container;
use super::table::HashTableKind;
use crate::rdb::release::{Product, Release};

/// Where a server stores a key's name and expiry.
#[derive(Clone, Copy)]
pub(crate) enum KeyForm {
    /// The name is a string of its own, and each table has an entry for it.
    Apart,
    /// The name is in the entry of the main table.
    InEntry,
    /// Both are in the value's object. So is a string value, if the total is at most `embeds_up_to` bytes.
    InObject { embeds_up_to: u64, reuses_pointer: bool },
}

/// How a hash table stores a field's name and value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FieldForm {
    /// They are two strings, and an entry points to both.
    Apart,
    /// As `Apart`, with a longer header on the name.
    Flagged,
    /// They share one allocation, unless that would be large.
    Joined,
}

pub(crate) struct Layouts {
    pub(crate) keys: KeyForm,
    /// Whether an expiry counts towards `embeds_up_to`.
    pub(crate) counts_expiry: bool,
    /// The bytes that a cluster adds to each key, in order to find the keys of a slot.
    pub(crate) slot_link: u64,
    /// The fixed size of a slot's table of keys and of its table of expiries, without their buckets. It is `None` in
    /// releases whose slots have no tables.
    pub(crate) slot_tables: Option<[u64; 2]>,
    pub(crate) key_table: HashTableKind,
    /// Whether a db's tables get their final size before its keys are loaded. Those of a cluster's slots always do.
    pub(crate) sizes_db_tables: bool,
    pub(crate) container: Container,
    /// Whether small sets and lists are packed into one container, as small hashes are.
    pub(crate) packs_sets_and_lists: bool,
    pub(crate) list: u64,
    pub(crate) list_node: u64,
    pub(crate) set_table: HashTableKind,
    pub(crate) set_header: u64,
    pub(crate) fields: FieldForm,
    pub(crate) hash_table: HashTableKind,
    pub(crate) hash_header: u64,
    /// Whether a hash that turns out too large to pack gets a table sized for all its fields, and not only for those
    /// that are still to be loaded.
    pub(crate) sizes_whole_hash: bool,
    pub(crate) sorted_table: HashTableKind,
    /// The fixed size of a sorted set that is not packed, including the head of its skip list.
    pub(crate) sorted_header: u64,
    /// Whether a skip list's node holds its member's text in the same allocation.
    pub(crate) embeds_members: bool,
    pub(crate) stream: u64,
    pub(crate) group: u64,
    pub(crate) consumer: u64,
    pub(crate) pending_entry: u64,
    /// Whether a stream has an index of the groups in which each entry is pending.
    pub(crate) indexes_pending: bool,
    pub(crate) radix_header: u64,
}

const REDIS_6: Layouts = Layouts {
    keys: KeyForm::Apart,
    counts_expiry: false,
    slot_link: 24,
    slot_tables: None,
    key_table: HashTableKind::Entries,
    sizes_db_tables: true,
    container: Container::Ziplist,
    packs_sets_and_lists: false,
    list: 40,
    list_node: 32,
    set_table: HashTableKind::Entries,
    set_header: 96,
    fields: FieldForm::Apart,
    hash_table: HashTableKind::Entries,
    hash_header: 96,
    sizes_whole_hash: false,
    sorted_table: HashTableKind::Entries,
    sorted_header: 16 + 96 + 32 + 640,
    embeds_members: false,
    stream: 40,
    group: 32,
    consumer: 24,
    pending_entry: 24,
    indexes_pending: false,
    radix_header: 24,
};

const REDIS_7_0: Layouts = Layouts {
    slot_link: 16,
    container: Container::Listpack,
    list_node: 40,
    set_header: 56,
    hash_header: 56,
    sorted_header: 16 + 56 + 32 + 640,
    stream: 80,
    group: 40,
    ..REDIS_6
};

const REDIS_7_2: Layouts =
    Layouts { packs_sets_and_lists: true, set_table: HashTableKind::Chained, consumer: 32, ..REDIS_7_0 };

const REDIS_7_4: Layouts = Layouts {
    slot_link: 0,
    slot_tables: Some([64, 64]),
    sizes_db_tables: false,
    fields: FieldForm::Flagged,
    ..REDIS_7_2
};

const REDIS_8_2: Layouts = Layouts {
    keys: KeyForm::InObject { embeds_up_to: 64, reuses_pointer: false },
    key_table: HashTableKind::Chained,
    sizes_db_tables: true,
    stream: 112,
    pending_entry: 32,
    indexes_pending: true,
    ..REDIS_7_4
};

const REDIS_8_6: Layouts = Layouts {
    slot_tables: Some([2560, 64]),
    list: 48,
    set_header: 64,
    fields: FieldForm::Joined,
    hash_table: HashTableKind::Chained,
    hash_header: 64,
    sorted_table: HashTableKind::Chained,
    sorted_header: 16 + 56 + 40 + 640,
    embeds_members: true,
    stream: 160,
    group: 56,
    pending_entry: 64,
    radix_header: 32,
    ..REDIS_8_2
};

const REDIS_8_8: Layouts = Layouts { slot_tables: Some([96, 64]), sizes_whole_hash: true, group: 64, ..REDIS_8_6 };

const VALKEY_8_0: Layouts = Layouts { keys: KeyForm::InEntry, slot_link: 0, slot_tables: Some([64, 64]), ..REDIS_7_2 };

const VALKEY_9_0: Layouts = Layouts {
    keys: KeyForm::InObject { embeds_up_to: 64, reuses_pointer: false },
    counts_expiry: true,
    slot_tables: Some([96, 96]),
    key_table: HashTableKind::Buckets,
    set_table: HashTableKind::Buckets,
    set_header: 80,
    fields: FieldForm::Joined,
    hash_table: HashTableKind::Buckets,
    hash_header: 80,
    sorted_table: HashTableKind::Buckets,
    sorted_header: 16 + 80 + 32 + 640,
    radix_header: 32,
    ..VALKEY_8_0
};

const VALKEY_9_1: Layouts = Layouts {
    keys: KeyForm::InObject { embeds_up_to: 128, reuses_pointer: true },
    hash_header: 96,
    sorted_header: 16 + 80 + 640,
    embeds_members: true,
    ..VALKEY_9_0
};

impl Layouts {
    #[inline]
    pub(crate) fn of(release: &Release) -> &'static Self {
        match (release.product, release.line) {
            (Product::Redis, (..7, _)) => &REDIS_6,
            (Product::Redis, (7, 0)) => &REDIS_7_0,
            (_, (7, 2)) => &REDIS_7_2,
            (Product::Redis, (7, _) | (8, 0)) => &REDIS_7_4,
            (Product::Redis, (8, ..6)) => &REDIS_8_2,
            (Product::Redis, (8, 6)) => &REDIS_8_6,
            (Product::Redis, _) => &REDIS_8_8,
            (Product::Valkey, (..8, _) | (8, 0)) => &VALKEY_8_0,
            (Product::Valkey, (8, _) | (9, 0)) => &VALKEY_9_0,
            (Product::Valkey, _) => &VALKEY_9_1,
        }
    }
}

pub(crate) fn is_measured(release: &Release) -> bool {
    match release.product {
        Product::Redis => [(6, 2), (7, 2), (7, 4), (8, 6), (8, 8)].contains(&release.line),
        Product::Valkey => [(9, 0), (9, 1)].contains(&release.line),
    }
}
