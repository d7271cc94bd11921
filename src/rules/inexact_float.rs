use super::Page;

pub const PAGE: Page = Page {
    title: "A binary float cannot hold the digits that were meant",
    why: "",
    example: "",
    fix: "",
};
