use super::Page;

pub const PAGE: Page = Page {
    title: "A step of an expression is running out of range",
    why: "",
    example: "",
    fix: "",
};
