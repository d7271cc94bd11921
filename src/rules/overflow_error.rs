use super::Page;

pub const PAGE: Page = Page {
    title: "The server refused a number as too large",
    why: "",
    example: "",
    fix: "",
};
