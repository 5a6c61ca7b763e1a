//! The sessions that hold the loop's links, and the ids of all that a gateway has had.

use std::collections::{HashMap, VecDeque};
use std::ops::Index;
use std::path::PathBuf;
use std::sync::Arc;

use crate::config::SessionConfig;
use crate::errands::Keys;
use crate::{SessionId, SessionInfo};

pub(crate) struct Member {
    pub(super) id: SessionId,
    pub(super) config: SessionConfig,
    pub(super) keys: Arc<Keys>,
    /// The folder name of the template that it was made from.
    pub(super) template: Option<String>,
    pub(super) state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Live,
    /// It is out of service, and still has its journal.
    Withdrawn,
    Vacated,
}

/// What is remembered of a session after its link has gone to another, so that it can come back with its id.
struct Known {
    id: SessionId,
    info: SessionInfo,
    store: PathBuf,
    /// The link that it has or last had.
    index: usize,
}

#[derive(Default)]
pub(crate) struct Members {
    /// By the index of their links.
    members: Vec<Member>,
    by_folder_name: HashMap<String, Vec<Known>>,
    id_count: usize,
    /// Links that other sessions may take, unless their own has come back since.
    vacant: VecDeque<usize>,
}

impl Members {
    pub(super) fn len(&self) -> usize {
        self.members.len()
    }

    /// Each with the index of its link.
    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, &Member)> {
        self.members.iter().enumerate()
    }

    pub(super) fn live(&self) -> impl Iterator<Item = (usize, &Member)> {
        self.iter().filter(|(_, member)| member.state == State::Live)
    }

    pub(super) fn set_state(&mut self, index: usize, state: State) {
        self.members[index].state = state;
    }

    /// The link that this session has, also if it is vacated.
    pub(super) fn index_of(&self, config: &SessionConfig) -> Option<usize> {
        self.link_of(self.known(config)?)
    }

    /// The id that this session has or had, or else the next new one.
    pub(super) fn id_for(&self, config: &SessionConfig) -> SessionId {
        self.known(config).map_or(SessionId::new(self.id_count), |known| known.id)
    }

    /// Those with this folder name that have a journal open.
    pub(super) fn open_with_folder_name(&self, name: &str) -> impl Iterator<Item = &Member> {
        let indices = self.with_folder_name(name).iter().filter_map(|known| self.link_of(known));
        indices.map(|index| &self.members[index]).filter(|member| member.state != State::Vacated)
    }

    /// The link for a session: its own, or an unused one of `capacity`, or that of a removed session.
    pub(super) fn find_room(&mut self, config: &SessionConfig, capacity: usize) -> Option<usize> {
        while self.vacant.front().is_some_and(|index| self.members[*index].state != State::Vacated) {
            self.vacant.pop_front();
        }
        let unused = Some(self.len()).filter(|len| *len < capacity);
        self.index_of(config).or(unused).or(self.vacant.front().copied())
    }

    /// Lets other sessions take the vacated links, but for those that are `kept`.
    pub(super) fn offer_vacated(&mut self, is_kept: impl Fn(usize) -> bool) {
        let vacated =
            self.iter().filter(|(index, member)| member.state == State::Vacated && !is_kept(*index));
        self.vacant = vacated.map(|(index, _)| index).collect();
    }

    /// Puts a member at a link that [`find_room`](Self::find_room) has given, with the id from [`id_for`](Self::id_for).
    pub(super) fn set(&mut self, index: usize, member: Member) {
        let SessionConfig { folder_name, info, store, .. } = &member.config;
        let namesakes = self.by_folder_name.entry(folder_name.clone()).or_default();
        match namesakes.iter_mut().find(|known| known.id == member.id) {
            Some(known) => known.index = index,
            None => {
                namesakes.reserve_exact(1);
                namesakes.push(Known { id: member.id, info: info.clone(), store: store.clone(), index });
                self.id_count += 1;
            }
        }
        match self.members.get_mut(index) {
            Some(place) => *place = member,
            None => self.members.push(member),
        }
    }

    fn with_folder_name(&self, name: &str) -> &[Known] {
        self.by_folder_name.get(name).map_or(&[], Vec::as_slice)
    }

    fn known(&self, config: &SessionConfig) -> Option<&Known> {
        // A template has no journal, so its store need not exist. Another has many names, such as a relative one.
        let has_same_store = |known: &Known| {
            config.info.is_template()
                || known.store == config.store
                || known
                    .store
                    .canonicalize()
                    .is_ok_and(|old| config.store.canonicalize().is_ok_and(|new| old == new))
        };
        let namesakes = self.with_folder_name(&config.folder_name);
        namesakes.iter().find(|known| known.info == config.info && has_same_store(known))
    }

    fn link_of(&self, known: &Known) -> Option<usize> {
        Some(known.index).filter(|index| self.members[*index].id == known.id)
    }
}

impl Index<usize> for Members {
    type Output = Member;

    fn index(&self, index: usize) -> &Member {
        &self.members[index]
    }
}
