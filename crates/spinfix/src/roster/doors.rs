//! Keeping the listeners in line with the sessions.

use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use super::{ENDLESS, Roster};
use crate::config::SessionConfig;
use crate::control::Shared;
use crate::directory::Directory;
use crate::engine::DoorPlan;
use crate::{Error, SessionId};

impl Roster {
    pub(crate) fn door_plans(&self) -> Vec<DoorPlan> {
        DoorPlan::for_sessions(
            self.members.live().map(|(index, member)| ((index, member.id), &member.config)),
        )
    }

    /// Listens with `open`, and tells the directory where.
    pub(crate) fn open_door(
        &mut self,
        plan: DoorPlan,
        directory: &Directory,
        open: impl FnOnce(DoorPlan) -> Result<io::Result<SocketAddr>, Error>,
    ) -> Result<(), Error> {
        let (address, links) = (plan.address, plan.links.clone());
        let bound = open(plan)?.map_err(|cause| Error::Listen { address, cause })?;
        if self.doors.insert(address, bound).is_none() {
            tracing::info!("listening on {bound}");
        }
        links
            .into_iter()
            .filter_map(|index| directory.details(self.members[index].id))
            .for_each(|mut details| details.address = Some(bound));
        Ok(())
    }

    pub(super) fn open_running_door(&mut self, shared: &Shared, plan: DoorPlan) -> Result<(), Error> {
        let open = |mut plan| {
            shared.ask(ENDLESS, move |engine| (engine.open_door(&mut plan), plan)).map(|(bound, _)| bound)
        };
        self.open_door(plan, &shared.directory, open)
    }

    fn close_door(&mut self, shared: &Shared, address: SocketAddr) -> Result<(), Error> {
        self.doors.remove(&address);
        shared.ask(ENDLESS, move |engine| engine.close_door(address))
    }

    /// Listens wherever `sessions` will, before they are there. After an error,
    /// [`update_doors`](Self::update_doors) brings the old listeners back.
    pub(super) fn open_doors_for<'a>(
        &mut self,
        shared: &Shared,
        sessions: impl Iterator<Item = &'a SessionConfig>,
    ) -> Result<(), Error> {
        let plans = DoorPlan::for_sessions(sessions.map(|config| ((0, SessionId::new(0)), config)));
        let mut blocked = Vec::new();
        for plan in &plans {
            if !self.doors.contains_key(&plan.address) {
                match self.open_running_door(shared, plan.without_sessions()) {
                    Err(Error::Listen { cause, .. }) if cause.kind() == ErrorKind::AddrInUse => {
                        blocked.push(plan.address)
                    }
                    outcome => outcome?,
                }
            }
        }
        if blocked.is_empty() {
            return Ok(());
        }

        // Our own listeners may hold those ports, as when a session moves from 0.0.0.0 to one address.
        let is_in_the_way = |bound: &SocketAddr| blocked.iter().any(|address| overlap(*address, *bound));
        let in_the_way: Vec<_> = self
            .doors
            .iter()
            .filter(|(_, bound)| is_in_the_way(bound))
            .map(|(address, _)| *address)
            .collect();
        in_the_way.into_iter().try_for_each(|address| self.close_door(shared, address))?;
        let mut current = self.door_plans();
        for plan in &plans {
            if !self.doors.contains_key(&plan.address) {
                let same = current.iter().position(|current| current.address == plan.address);
                let links = same.map_or_else(Vec::new, |at| current.swap_remove(at).links);
                self.open_running_door(shared, DoorPlan { links, ..plan.without_sessions() })?;
            }
        }
        Ok(())
    }

    /// Listens for the live sessions, and for no others.
    pub(super) fn update_doors(&mut self, shared: &Shared) -> Result<(), Error> {
        let plans = self.door_plans();
        let wanted: HashSet<_> = plans.iter().map(|plan| plan.address).collect();
        let unwanted: Vec<_> =
            self.doors.keys().copied().filter(|address| !wanted.contains(address)).collect();
        unwanted.into_iter().try_for_each(|address| self.close_door(shared, address))?;
        // Backwards, so that `::` gives up IPv4 before 0.0.0.0 is bound.
        plans.into_iter().rev().map(|plan| self.open_running_door(shared, plan)).fold(Ok(()), Result::and)
    }
}

/// Whether one listener may keep the other from being bound.
fn overlap(one: SocketAddr, other: SocketAddr) -> bool {
    let (one_ip, other_ip) = (one.ip().to_canonical(), other.ip().to_canonical());
    one.port() == other.port() && (one_ip == other_ip || one_ip.is_unspecified() || other_ip.is_unspecified())
}
