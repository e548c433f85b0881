//! What is on the screen: the view, its focus and its selections. Backspace returns to a copy.

use ratatui::layout::{Position, Rect};

use crate::store::Location;
use crate::tui::keys::{Action, Stride, Way};
use crate::tui::link::ViewId;
use crate::tui::model::Model;
use crate::tui::views::{Reaction, Site, View, Views};
use crate::tui::widgets::{Pane, Placement};

const MOST_PANES: usize = 3;

/// The focus and the scrolling of one view.
#[derive(Clone, Copy, Default)]
struct Viewport {
    focus: usize,
    /// The first visible row of each pane.
    tops: [usize; MOST_PANES],
    /// The view has been shown the state's location.
    is_in_step: bool,
}

/// All the views, and which of them is shown.
#[derive(Clone)]
pub struct ViewState {
    views: Views,
    viewports: [Viewport; ViewId::ALL.len()],
    pub current: ViewId,
    pub is_zoomed: bool,
    /// The first pane keeps to its last row as rows arrive.
    pub is_following: bool,
    /// The last selection made. A view that is only passed through does not blur it.
    location: Option<Location>,
    has_moved: bool,
    /// The part of the screen that the panes share.
    pub area: Rect,
}

/// The row that a move leads to.
pub fn moved_row(pane: &Pane<'_>, place: Placement, way: Way, stride: Stride) -> usize {
    let page = usize::from(pane.body(place).height).max(1);
    let by = match stride {
        Stride::Row => usize::from(pane.selected.is_some()),
        Stride::HalfPage => page.div_ceil(2),
        Stride::Page => page,
        Stride::All => pane.len,
    };
    way.step(pane.selected.unwrap_or(0), by, pane.len)
}

impl ViewState {
    /// Whose body is on the screen, if one is.
    pub fn shown_body(&self) -> Option<crate::flow::Role> {
        self.views.shown_body().filter(|_| self.current == ViewId::Streams)
    }

    pub fn new(current: ViewId) -> Self {
        Self {
            views: Views::default(),
            viewports: Default::default(),
            current,
            is_zoomed: false,
            is_following: false,
            location: None,
            has_moved: true,
            area: Rect::default(),
        }
    }

    pub fn view(&self) -> &dyn View {
        self.views.get(self.current)
    }

    fn view_mut(&mut self) -> &mut dyn View {
        self.has_moved = true;
        self.is_following = false;
        self.views.get_mut(self.current)
    }

    fn viewport(&mut self) -> &mut Viewport {
        &mut self.viewports[self.current as usize]
    }

    /// A view that has become empty has fewer panes than this may need.
    fn focus(&self) -> usize {
        self.viewports[self.current as usize].focus
    }

    /// All of the view's panes. Under zoom, those without the focus have no area.
    pub fn sites<'a>(&self, model: &'a Model) -> Vec<Site<'a>> {
        let areas = self.view().layout(self.area, model);
        let focus = if self.focus() < areas.len() { self.focus() } else { 0 };
        let site = |(pane, area): (usize, Rect)| {
            let area = match self.is_zoomed {
                false => area.intersection(self.area),
                true if pane == focus => self.area,
                true => Rect { height: 0, ..area },
            };
            Site { model, pane, place: Placement { area } }
        };
        areas.into_iter().enumerate().map(site).collect()
    }

    pub fn focused<'a>(&self, model: &'a Model) -> Site<'a> {
        let sites = self.sites(model);
        sites.get(self.focus()).copied().unwrap_or(sites[0])
    }

    pub fn tops(&self) -> [usize; MOST_PANES] {
        self.viewports[self.current as usize].tops
    }

    pub fn set_tops(&mut self, tops: [usize; MOST_PANES]) {
        self.viewport().tops = tops;
    }

    pub fn move_focus(&mut self, way: Way, model: &Model) {
        self.viewport().focus = way.cycle(self.focus(), self.sites(model).len());
        self.has_moved = true;
    }

    pub fn location(&self, model: &Model) -> Option<Location> {
        self.has_moved
            .then(|| self.view().location(self.focused(model)))
            .flatten()
            .or(self.location)
    }

    /// Returns what the view has to say of the selection that it takes over.
    pub fn switch(&mut self, view: ViewId, model: &Model) -> Option<&'static str> {
        let location = self.location(model);
        if std::mem::replace(&mut self.location, location) != location {
            self.viewports.iter_mut().for_each(|viewport| viewport.is_in_step = false);
        }
        self.viewport().is_in_step = true;
        self.enter(view, model)
    }

    pub fn jump(
        &mut self,
        view: ViewId,
        location: Location,
        model: &Model,
    ) -> Option<&'static str> {
        self.location = Some(location);
        self.viewports.iter_mut().for_each(|viewport| viewport.is_in_step = false);
        self.enter(view, model)
    }

    fn enter(&mut self, view: ViewId, model: &Model) -> Option<&'static str> {
        self.is_zoomed &= view == self.current;
        (self.current, self.has_moved, self.is_following) = (view, self.location.is_none(), false);
        let was_in_step = std::mem::replace(&mut self.viewport().is_in_step, true);
        let arrival = self.views.get_mut(view).show(self.location.filter(|_| !was_in_step)?, model);
        self.viewport().focus = arrival.pane;
        arrival.remark
    }

    /// Offers the action to the view.
    pub fn offer(&mut self, action: Action, model: &Model) -> Reaction {
        let site = self.focused(model);
        let reaction = self.views.get_mut(self.current).act(site, action);
        if matches!(reaction, Reaction::Moved) {
            self.view_mut();
        }
        reaction
    }

    pub fn move_selection(&mut self, site: Site<'_>, way: Way, stride: Stride) {
        let pane = self.view().pane(site);
        let row = moved_row(&pane, site.place, way, stride);
        let is_new = pane.len > 0 && pane.selected != Some(row);
        drop(pane);
        if is_new {
            self.view_mut().select(site, row);
        }
        self.is_following = (site.pane, way, stride) == (0, Way::Forth, Stride::All);
    }

    /// In the focused pane or, if that has no tabs, in the last one that has.
    pub fn cycle_tab(&mut self, way: Way, model: &Model) {
        let sites = std::iter::once(self.focused(model)).chain(self.sites(model).into_iter().rev());
        let mut tabbed = sites.map(|site| (site, self.view().pane(site)));
        let next = tabbed.find(|(_, pane)| pane.tabs.len() > 1);
        let next = next.map(|(site, pane)| (site, way.cycle(pane.tab, pane.tabs.len())));
        drop(tabbed);
        if let Some((site, tab)) = next {
            self.view_mut().choose_tab(site, tab);
        }
    }

    /// A border belongs to the pane whose title it carries.
    pub fn site_at<'a>(&self, position: Position, model: &'a Model) -> Option<Site<'a>> {
        self.sites(model).into_iter().rfind(|site| site.place.area.contains(position))
    }

    pub fn set_focus(&mut self, site: Site<'_>) {
        self.viewport().focus = site.pane;
    }

    /// Returns the action that the click stands for, if it does more than select.
    pub fn click(&mut self, site: Site<'_>, position: Position) -> Option<Action> {
        self.set_focus(site);
        let pane = self.view().pane(site);
        if pane.is_on_header(site.place, position) {
            return self.view().click_header(site, site.place.column(position));
        }
        let tab = pane.tab_at(site.place, position);
        let row = pane.row_at(site.place, self.tops()[site.pane], position);
        drop(pane);
        if let Some(tab) = tab {
            self.view_mut().choose_tab(site, tab);
        } else if let Some(row) = row {
            self.view_mut().click(site, row, site.place.column(position));
        }
        None
    }
}
