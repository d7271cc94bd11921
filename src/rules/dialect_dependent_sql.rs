use super::Page;

pub const PAGE: Page = Page {
    title: "A statement gives another number in the other dialect",
    why: "",
    example: "",
    fix: "",
};
