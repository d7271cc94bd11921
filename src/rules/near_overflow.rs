use super::Page;

pub const PAGE: Page = Page {
    title: "A value uses most of its range",
    why: "",
    example: "",
    fix: "",
};
