use super::Page;

pub const PAGE: Page = Page {
    title: "An exact value reaches the client as a double or with fewer decimals",
    why: "",
    example: "",
    fix: "",
};
