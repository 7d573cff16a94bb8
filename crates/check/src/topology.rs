//! Which node replicates which. It contacts nobody.

use crate::node::{Address, ListedReplica, Node};

/// The node that `replica` follows directly.
pub fn primary_of<'a>(replica: &Node, nodes: &'a [Node]) -> Option<&'a Node> {
    let server = replica.server()?;
    let link = server.link.as_ref()?;
    match &server.cluster {
        Some(view) => {
            let id = view.primary_id.as_deref()?;
            nodes.iter().find(|node| cluster_id(node) == Some(id))
        }
        None => nodes.iter().find(|node| node.is_at(&link.primary)),
    }
}

pub fn cluster_id(node: &Node) -> Option<&str> {
    Some(&node.server()?.cluster.as_ref()?.id)
}

pub fn replicas_of<'a>(primary: &Node, nodes: &'a [Node]) -> Vec<&'a Node> {
    let mut replicas = Vec::new();
    for node in nodes {
        if primary_of(node, nodes).is_some_and(|found| std::ptr::eq(found, primary)) {
            replicas.push(node);
        }
    }
    replicas
}

/// The addresses of the replicas that `primary` counts, and that no node stands for.
/// Each node stands for one replica at most.
pub fn unaccounted_replicas(primary: &Node, nodes: &[Node]) -> Vec<Address> {
    let Some(server) = primary.server() else { return Vec::new() };
    let mut candidates = replicas_of(primary, nodes);
    // A node that has not answered is not safe anyway, whichever replica it is.
    candidates
        .extend(nodes.iter().filter(|node| node.server().is_none() && node.failure.is_some()));

    let mut unmatched = Vec::new();
    for listed in &server.replicas {
        match candidates.iter().position(|node| node.is_at(&listed.address)) {
            Some(position) => drop(candidates.remove(position)),
            None => unmatched.push(listed),
        }
    }

    // A cluster's replicas are known by their ids. The primary lists them by the address that they
    // connect from and by their replication port, and a client may be unable to use either.
    let mut unaccounted = Vec::new();
    for listed in unmatched {
        match candidates.iter().position(|node| may_be_in_the_cluster(listed, node)) {
            Some(position) => drop(candidates.remove(position)),
            None => unaccounted.push(listed.address.clone()),
        }
    }
    unaccounted
}

fn may_be_in_the_cluster(listed: &ListedReplica, node: &Node) -> bool {
    let link = node.server().and_then(|server| server.link.as_ref());
    cluster_id(node).is_some() && link.is_some_and(|link| link.is_up || !listed.is_online)
}
