use super::Page;

pub const PAGE: Page = Page {
    title: "A computed value has more decimals than its target",
    why: "",
    example: "",
    fix: "",
};
