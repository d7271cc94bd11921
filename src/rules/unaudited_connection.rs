use super::Page;

pub const PAGE: Page = Page {
    title: "A connection was relayed without being audited",
    why: "",
    example: "",
    fix: "",
};
