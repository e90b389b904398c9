//! Polaris (Chawla et al.): DNS that resolves `<key>.<domain>` to the node that should serve the key.

use std::net::{IpAddr, SocketAddr};

use anyhow::Context;
use hyper::http::uri::Authority;
use simple_dns::rdata::{RData, SRV};
use simple_dns::{CLASS, Name, OPCODE, Packet, PacketFlag, QTYPE, Question, RCODE, ResourceRecord, TYPE};
use sojourn_routing::key_hash;
use tokio::net::UdpSocket;

use crate::dispatch::Dispatcher;

const MAX_QUERY_BYTES: usize = 1232;
/// Every request is to be routed afresh.
const TTL_SECONDS: u32 = 0;

/// DNS is served over UDP, on the data port's number.
pub(crate) fn bind(address: SocketAddr) -> anyhow::Result<UdpSocket> {
    let socket =
        std::net::UdpSocket::bind(address).with_context(|| format!("cannot serve DNS on {address}"))?;
    socket.set_nonblocking(true)?;
    Ok(UdpSocket::from_std(socket)?)
}

/// Never returns.
pub(crate) async fn serve(socket: UdpSocket, domain: &str, dispatcher: &Dispatcher) {
    let domain = domain.trim_end_matches('.').to_ascii_lowercase();
    let mut query = [0; MAX_QUERY_BYTES];
    loop {
        let Ok((length, client)) = socket.recv_from(&mut query).await else { continue };
        if let Some(reply) = reply_to(&query[..length], &domain, |key| dispatcher.refer(key_hash(key))) {
            drop(socket.send_to(&reply, client).await);
        }
    }
}

/// `None` for what is not a query: answering a reply could start an endless exchange.
fn reply_to(query: &[u8], domain: &str, node_of: impl FnOnce(&str) -> Option<Authority>) -> Option<Vec<u8>> {
    let query = Packet::parse(query).ok().filter(|packet| !packet.has_flags(PacketFlag::RESPONSE))?;
    let mut reply = Packet::new_reply(query.id());
    *reply.opcode_mut() = query.opcode();
    if query.has_flags(PacketFlag::RECURSION_DESIRED) {
        reply.set_flags(PacketFlag::RECURSION_DESIRED);
    }
    *reply.rcode_mut() = match query.questions.as_slice() {
        _ if query.opcode() != OPCODE::StandardQuery => RCODE::NotImplemented,
        [question] => answer(question, domain, node_of, &mut reply),
        _ => RCODE::FormatError,
    };
    reply.build_bytes_vec_compressed().ok()
}

fn answer<'a>(
    question: &Question<'a>,
    domain: &str,
    node_of: impl FnOnce(&str) -> Option<Authority>,
    reply: &mut Packet<'a>,
) -> RCODE {
    reply.questions.push(question.clone());
    // Resolvers change the case of names at will.
    let name = question.qname.to_string().to_ascii_lowercase();
    let Some(key) = name.strip_suffix(domain).filter(|key| key.is_empty() || key.ends_with('.')) else {
        return RCODE::Refused;
    };
    reply.set_flags(PacketFlag::AUTHORITATIVE_ANSWER);
    let (Some(key), QTYPE::TYPE(wanted @ (TYPE::A | TYPE::AAAA | TYPE::CNAME | TYPE::SRV))) =
        (key.strip_suffix('.'), question.qtype)
    else {
        return RCODE::NoError;
    };
    let Some(node) = node_of(key) else { return RCODE::ServerFailure };
    let record = |data| ResourceRecord::new(question.qname.clone(), CLASS::IN, TTL_SECONDS, data);
    let (target, address) = match node.host().trim_matches(['[', ']']).parse() {
        Ok(IpAddr::V4(ip)) => (question.qname.clone(), RData::A(ip.into())),
        Ok(IpAddr::V6(ip)) => (question.qname.clone(), RData::AAAA(ip.into())),
        Err(_) => {
            let host = Name::new_unchecked(node.host()).into_owned();
            (host.clone(), RData::CNAME(host.into()))
        }
    };
    let is_alias = address.type_code() == TYPE::CNAME;
    if wanted == TYPE::SRV {
        // Nodes on one machine differ only in their ports.
        reply.answers.push(record(RData::SRV(SRV {
            priority: 0,
            weight: 0,
            port: node.port_u16().unwrap_or(80),
            target,
        })));
        reply.additional_records.extend((!is_alias).then(|| record(address)));
    } else if is_alias || wanted == address.type_code() {
        reply.answers.push(record(address));
    }
    RCODE::NoError
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The reply's code and answers, if `object-7` is on this node.
    fn ask(name: &str, kind: TYPE, node: &str) -> (RCODE, Vec<RData<'static>>) {
        let mut query = Packet::new_query(7);
        query.questions.push(Question::new(Name::new_unchecked(name), kind.into(), CLASS::IN.into(), false));
        let node_of = |key: &str| node.parse().ok().filter(|_| key == "object-7");
        let reply = reply_to(&query.build_bytes_vec().unwrap(), "cdn.test", node_of).unwrap();
        assert_eq!(reply_to(&reply, "cdn.test", node_of), None, "a reply gets no reply");
        let reply = Packet::parse(&reply).unwrap();
        (reply.rcode(), reply.answers.into_iter().map(|answer| answer.rdata.into_owned()).collect())
    }

    #[test]
    fn a_key_resolves_to_its_nodes_address_or_name_in_any_letter_case() {
        let address = RData::A(std::net::Ipv4Addr::new(127, 0, 0, 9).into());
        assert_eq!(ask("Object-7.CDN.test", TYPE::A, "127.0.0.9:7000"), (RCODE::NoError, vec![address]));
        assert_eq!(ask("object-7.cdn.test", TYPE::AAAA, "127.0.0.9:7000"), (RCODE::NoError, vec![]));
        let alias = RData::CNAME(Name::new_unchecked("demo-2.demo.test").into());
        assert_eq!(ask("object-7.cdn.test", TYPE::A, "demo-2.demo.test:7000"), (RCODE::NoError, vec![alias]));
    }

    #[test]
    fn names_outside_the_domain_are_refused() {
        for name in ["object-7.other.test", "object-7.notcdn.test", "test"] {
            assert_eq!(ask(name, TYPE::A, "127.0.0.9:7000"), (RCODE::Refused, vec![]));
        }
    }
}
