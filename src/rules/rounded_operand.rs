use super::Page;

pub const PAGE: Page = Page {
    title: "A parameter is rounded before it is used",
    why: "",
    example: "",
    fix: "",
};
