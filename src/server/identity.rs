//! Asking a node what it is, and finding the data server behind a URL.

use std::time::Duration;

use super::access::{NodeError, ServerAccess};
use super::address::Address;
use super::link::NodeConnection;
use super::memory::Memory;
use super::resp::{self, Reply};
use crate::advice::Advice;
use crate::rdb::release::Product;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Standalone,
    Cluster,
    Sentinel,
}

/// What one node says of itself.
pub(crate) struct NodeInfo {
    pub(crate) product: Product,
    pub(crate) version: String,
    pub(crate) mode: Mode,
    pub(crate) is_replica: bool,
    /// The names of its modules, or `None` if it does not list them, as some managed servers do not.
    pub(crate) modules: Option<Vec<String>>,
    /// Its reply to `INFO`, or `None` if this user may not run that.
    report: Option<String>,
}

fn mode_named(name: &str) -> Mode {
    match name {
        "cluster" => Mode::Cluster,
        "sentinel" => Mode::Sentinel,
        _ => Mode::Standalone,
    }
}

/// Finds a value in a field of `INFO` such as `ip=10.0.0.5,port=6379,state=online`.
pub(super) fn part_of<'f>(field: &'f str, name: &str) -> Option<&'f str> {
    field.split(',').find_map(|part| part.strip_prefix(name)?.strip_prefix('='))
}

impl NodeInfo {
    pub(super) fn from_info(info: &str) -> Option<Self> {
        let field = |name: &str| info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        let modules = info.lines().filter_map(|line| part_of(line.strip_prefix("module:")?, "name"));
        let modules: Vec<String> = modules.map(String::from).collect();
        let lists_modules = !modules.is_empty() || info.lines().any(|line| line == "# Modules");
        let (product, version) = match field("valkey_version") {
            Some(version) => (Product::Valkey, version),
            None => (Product::Redis, field("redis_version")?),
        };
        Some(Self {
            product,
            version: version.into(),
            mode: mode_named(field("redis_mode").or(field("server_mode")).unwrap_or_default()),
            is_replica: matches!(field("role"), Some("slave" | "replica")),
            modules: lists_modules.then_some(modules),
            report: Some(info.into()),
        })
    }

    fn from_hello(hello: &Reply) -> Option<Self> {
        let text = |name: &str| hello.member(name).map(Reply::text);
        let names =
            |modules: &Reply| modules.items().iter().filter_map(|it| it.member("name")).map(Reply::text).collect();
        Some(Self {
            product: if text("server")? == "valkey" { Product::Valkey } else { Product::Redis },
            version: text("version")?,
            mode: mode_named(&text("mode")?),
            is_replica: text("role").is_some_and(|role| role == "replica"),
            modules: hello.member("modules").map(names),
            report: None,
        })
    }

    pub(crate) fn of(link: &mut NodeConnection<'_>) -> Result<Self, NodeError> {
        let info = link.ask(&resp::command("INFO"))?;
        let node = if info.is_denial() {
            // This user may not run `INFO`, but every user may run `HELLO`.
            Self::from_hello(&link.ask(resp::command("HELLO").number(2))?)
        } else {
            Self::from_info(&link.accepted(info)?.text())
        };
        node.ok_or_else(|| {
            link.node_error("it does not say what server it is, so it may be a proxy; give a server behind it")
        })
    }

    /// Returns the names and values in `INFO`.
    pub(super) fn fields(&self) -> impl Iterator<Item = (&str, &str)> {
        self.report.iter().flat_map(|report| report.lines()).filter_map(|line| line.split_once(':'))
    }

    pub(super) fn field(&self, name: &str) -> Option<&str> {
        self.fields().find(|(found, _)| *found == name).map(|(_, value)| value)
    }

    pub(super) fn number(&self, name: &str) -> Option<u64> {
        self.field(name)?.parse().ok()
    }

    pub(crate) fn memory(&self) -> Option<Memory> {
        self.report.as_deref().map(Memory::from_info)
    }

    /// Returns the dbs that have keys, if the node tells.
    pub(super) fn dbs(&self) -> Option<Vec<u32>> {
        self.report.as_ref().filter(|report| report.lines().any(|line| line == "# Keyspace"))?;
        Some(self.fields().filter_map(|(name, _)| name.strip_prefix("db")?.parse().ok()).collect())
    }
}

/// Asks a Sentinel for the primary that the user has named, or else for its only one.
pub(super) fn primary_of_sentinel(link: &mut NodeConnection<'_>) -> Result<Address, NodeError> {
    let name = match link.access.primary_name.clone() {
        Some(name) => name,
        None => {
            let primaries = link.require(resp::command("SENTINEL").arg("MASTERS"))?;
            let mut names: Vec<String> =
                primaries.items().iter().filter_map(|it| it.member("name")).map(Reply::text).collect();
            names.sort();
            match &names[..] {
                [only] => only.clone(),
                [] => return Err(link.node_error("it is a Sentinel that watches no server")),
                _ => {
                    let why = format!("it is a Sentinel for {}; {}", names.join(", "), Advice::NamePrimary);
                    return Err(link.node_error(why));
                }
            }
        }
    };
    let reply = link.require(resp::command("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(&name))?;
    if let [host, port] = reply.items()
        && let Ok(port) = port.text().parse()
    {
        return Ok(link.address.neighbour(&host.text(), port));
    }
    Err(link.node_error(format!("it is a Sentinel that knows no primary named {name}")))
}

/// The data server that a URL leads to.
pub(crate) struct Seed<'a> {
    pub(crate) link: NodeConnection<'a>,
    pub(crate) info: NodeInfo,
    pub(crate) is_behind_sentinel: bool,
}

impl<'a> Seed<'a> {
    pub(crate) fn find(access: &'a ServerAccess, patience: Duration) -> Result<Self, NodeError> {
        let open = |address: &Address| {
            let mut link = NodeConnection::open(access, address, patience)?;
            Ok((NodeInfo::of(&mut link)?, link))
        };
        let (info, mut link) = open(&access.seed)?;
        if info.mode != Mode::Sentinel {
            return Ok(Self { link, info, is_behind_sentinel: false });
        }
        let (info, link) = open(&primary_of_sentinel(&mut link)?)?;
        if info.is_replica || info.mode == Mode::Sentinel {
            return Err(
                link.node_error("the Sentinel names it as the primary, but it is none; try again after the failover")
            );
        }
        Ok(Self { link, info, is_behind_sentinel: true })
    }
}
